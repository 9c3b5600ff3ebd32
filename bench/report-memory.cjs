// Preloaded into a measured process: tells its peak memory, in KB, on the way out.
process.on('exit', () => require('node:fs').writeSync(2, `\npeak ${process.resourceUsage().maxRSS}\n`));
