/**
 * Echoes on UDP and TCP port 7000, and opens many flows to another such agent when it is asked to. Many, so that
 * every link of a LAG gets some.
 */
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer, isIPv6 } from "node:net";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

const PORT = 7000;
const ignore = () => undefined;
const within = (milliseconds, promise) =>
  Promise.race([promise.catch(() => null), sleep(milliseconds, null, { ref: false })]);
const times = (count, make) => Promise.all(Array.from({ length: count }, make));

let connections = [];

const commands = {
  /** How many flows were answered, and how many answers came twice. */
  async udp({ address, count, patience }) {
    let answers = 0;
    const sockets = await times(count, () => createSocket(isIPv6(address) ? "udp6" : "udp4"));
    const results = await Promise.all(
      sockets.map((socket) => {
        socket.on("error", ignore).on("message", () => answers++);
        socket.send("?", PORT, address, ignore);
        return within(patience, once(socket, "message"));
      }),
    );
    await sleep(20);
    for (const socket of sockets) socket.close();
    const answered = results.filter(Boolean).length;
    return { answered, duplicates: Math.max(0, answers - answered) };
  },

  /** Opens connections that stay open. For each that works, the address that the server saw it come from. */
  async open({ address, count, patience }) {
    const greetings = await times(count, () => {
      const socket = connect({ host: address, port: PORT, noDelay: true }).on("error", ignore);
      connections.push(socket);
      return within(patience, once(socket, "data"));
    });
    return greetings.flatMap((greeting) => greeting?.toString().replace("::ffff:", "") ?? []);
  },

  /** How many of the open connections carry a few segments there and back. */
  async echo({ patience }) {
    const exchange = async (socket) => {
      socket.write("x".repeat(4000));
      let left = 4000;
      await new Promise((done) =>
        socket.removeAllListeners("data").on("data", ({ length }) => (left -= length) === 0 && done()),
      );
      return true;
    };
    const results = await Promise.all(connections.map((socket) => within(patience, exchange(socket))));
    return results.filter(Boolean).length;
  },

  close() {
    for (const socket of connections) socket.destroy();
    connections = [];
    return true;
  },
};

const udp = createSocket("udp6").on("error", ignore);
udp.on("message", (message, { port, address }) => udp.send(message, port, address, ignore));
udp.bind(PORT);
const tcp = createServer((socket) => {
  socket.on("error", ignore).write(socket.remoteAddress ?? "");
  socket.pipe(socket);
}).listen(PORT);
await Promise.all([once(udp, "listening"), once(tcp, "listening")]);

process.on("message", async (request) => process.send(await commands[request.command](request)));
process.send("ready");
