import { createSocket, type Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import type { PortalConfig } from "../config/schema.js";
import { hasCode } from "../kernel/linux/errors.js";
import type { Journal } from "./journal.js";

const RETRY_DELAY = 250;

interface Endpoint {
  address: string;
  port: number;
}

function whyUnbound(error: Error, { address, port }: Endpoint): string {
  if (hasCode(error, "EADDRNOTAVAIL")) return `no interface has the address ${address} yet`;
  if (hasCode(error, "EADDRINUSE")) return `another program uses UDP port ${port} on ${address}`;
  return error.message;
}

/** The UDP socket of the keepalive. It keeps trying while its address is not to be had. */
export class KeepaliveSocket {
  private endpoint: Endpoint | undefined;
  private socket: Socket | null = null;
  private bound = false;
  private problem: string | null = null;
  private retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly onMessage: (from: string, payload: Buffer) => void,
    private readonly journal: Journal,
  ) {}

  configure(keepalive: Pick<NonNullable<PortalConfig["keepalive"]>, keyof Endpoint> | undefined): void {
    if (keepalive?.address === this.endpoint?.address && keepalive?.port === this.endpoint?.port) return;
    this.close();
    this.endpoint = keepalive;
    this.problem = null;
    if (keepalive !== undefined) this.open(keepalive);
  }

  /** A failure is not reported: to the protocol it is the same as a lost packet. */
  send(to: string, payload: Buffer): void {
    if (this.bound) this.socket?.send(payload, this.endpoint?.port, to, () => undefined);
  }

  close(): void {
    clearTimeout(this.retry);
    this.socket?.close();
    this.socket = null;
    this.bound = false;
  }

  private open(endpoint: Endpoint): void {
    const family = isIPv6(endpoint.address) ? 6 : 4;
    // Every address is numeric, and answering at once makes both bind and send synchronous.
    const socket = createSocket({
      type: `udp${family}`,
      lookup: (address, _, done) => done(null, address, family),
    });
    this.socket = socket;
    socket.on("message", (payload, { address }) => this.onMessage(address, payload));
    socket.on("listening", () => {
      this.bound = true;
      if (this.problem !== null)
        this.journal.info("portal", `the keepalive now works on ${endpoint.address}`);
      this.problem = null;
    });
    socket.on("error", (error) => {
      const problem = whyUnbound(error, endpoint);
      if (problem !== this.problem) this.journal.warn("portal", `the keepalive cannot start: ${problem}`);
      this.problem = problem;
      this.close();
      this.retry = setTimeout(() => this.open(endpoint), RETRY_DELAY);
    });
    socket.bind(endpoint.port, endpoint.address);
  }
}
