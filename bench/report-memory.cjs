// Preloaded into a measured process: tells its CPU time, in microseconds, and its peak memory, in KB, on the way out.
process.on('exit', () => {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
  require('node:fs').writeSync(2, `\ncpu ${userCPUTime + systemCPUTime} peak ${peakOf(maxRSS)}\n`);
});

/** On Linux, `maxRSS` is never less than what the parent held when it started this process. */
function peakOf(maxRSS) {
  if (process.platform !== 'linux') return maxRSS;
  return /VmHWM:\s*(\d+)/.exec(require('node:fs').readFileSync('/proc/self/status', 'utf8'))?.[1] ?? maxRSS;
}
