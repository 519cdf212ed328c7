/** One end of a test connection: `serve ADDRESS` echoes, and `connect ADDRESS PORT` checks the echo. */
import { randomBytes } from "node:crypto";
import { type AddressInfo, connect, createServer } from "node:net";

const [role, host, port] = process.argv.slice(2);

function serve(): void {
  const server = createServer((socket) => socket.pipe(socket));
  server.listen(0, host, () => process.send?.((server.address() as AddressInfo).port));
}

/** Each message asks for that many bytes to go there and back, and is answered with the same number. */
function check(): void {
  const socket = connect({ host, port: Number(port), noDelay: true }, () => process.send?.(0));
  let [data, echoed] = [Buffer.alloc(0), 0];
  process.on("message", (bytes: number) => {
    [data, echoed] = [randomBytes(bytes), 0];
    socket.write(data);
  });
  socket.on("data", (chunk) => {
    if (!chunk.equals(data.subarray(echoed, echoed + chunk.length))) throw new Error("the echo differs");
    echoed += chunk.length;
    if (echoed === data.length) process.send?.(echoed);
  });
}

if (role === "serve") serve();
else check();
