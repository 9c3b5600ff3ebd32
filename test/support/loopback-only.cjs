// Preloaded into every process of `npm test`: a connection to any other machine is never made, and fails the process.
const { Socket } = require('node:net');

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const [first, second] = args.flat();
  const host = (typeof first === 'object' ? first.host : typeof second === 'string' && second) || 'localhost';
  if (/^(localhost|127\.[\d.]+|::1)$/.test(host)) return connect.apply(this, args);
  console.error(`A test tried to reach ${host}.`);
  return process.exit(70);
};
