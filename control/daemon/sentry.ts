/**
 * Keeps native/sentry.cc running and informed. When the lease runs out the data plane closes its multi-chassis LAGs,
 * and the sentry, a process of its own, makes their partners stop sending: by a last LACPDU, or else by carrier.
 */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import type { Config } from "../config/schema.js";
import { builtFile } from "../kernel/built.js";
import { structType } from "../kernel/dataplane/layout.js";
import { mapPin } from "../kernel/dataplane/pinned-maps.js";
import { u16, u32 } from "../kernel/linux/bytes.js";
import { messageOf, unless } from "../kernel/linux/errors.js";
import type { Link } from "../kernel/linux/links.js";
import { farewellAfter } from "../protocols/lacp/farewell.js";
import type { Journal } from "./journal.js";

const NAME = "xlag-sentry";
const Action = { nothing: 0, send: 1, darken: 2 } as const;
const RESPAWN_DELAY = 1000;
/** Octets of orders that may wait for a sentry that does not read them, before it is replaced. */
const MOST_UNREAD = 2 ** 20;

interface Post {
  ifindex: number;
  lacp: boolean;
  lastLacpdu: Buffer | null;
  order: Buffer;
}

function order(ifindex: number, action: keyof typeof Action, frame: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([u32(ifindex), u16(Action[action]), u16(frame.length), frame]);
}

const leasePin = (pinDir: string): string => join(pinDir, mapPin("state"));

/** The process IDs of the sentries that watch this data plane. */
export function sentriesOf(pinDir: string): number[] {
  const watches = (pid: string): boolean => {
    const read = (): string => readFileSync(`/proc/${pid}/cmdline`, "utf8");
    return unless(["ENOENT", "ESRCH", "EACCES"], read)?.startsWith(`${NAME}\0${leasePin(pinDir)}\0`) ?? false;
  };
  return readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry) && watches(entry))
    .map(Number);
}

export class Sentry {
  private readonly posts = new Map<string, Post>();
  private tunnelAddress: number | null = null;
  private unsent: Buffer[] = [];
  private child: ChildProcess | null = null;
  private respawn: NodeJS.Timeout | undefined;
  private lastComplaint = "";

  constructor(
    private readonly pinDir: string,
    private readonly journal: Journal,
  ) {}

  /** Guards the members of multi-chassis LAGs that are among the `links`. Local LAGs need no lease. */
  sync(config: Config, links: ReadonlyMap<string, Link>): void {
    const lags = Object.values(config.lags).filter(
      ({ id }) => id !== undefined && config.portal !== undefined,
    );
    const wanted = new Map(
      lags.flatMap(({ members, lacp }) => members.map((name) => [name, lacp.mode !== "off"])),
    );
    for (const [name, { ifindex, lacp }] of this.posts) {
      if (lacp === wanted.get(name) && ifindex === links.get(name)?.ifindex) continue;
      this.posts.delete(name);
      this.unsent.push(order(ifindex, "nothing"));
    }
    for (const [name, lacp] of wanted) {
      const ifindex = links.get(name)?.ifindex;
      if (ifindex === undefined || this.posts.has(name)) continue;
      const post = { ifindex, lacp, lastLacpdu: null, order: order(ifindex, lacp ? "nothing" : "darken") };
      this.posts.set(name, post);
      this.unsent.push(post.order);
    }
  }

  /** Guards the interface that gives the EVPN tunnel address its carrier. Null for none. */
  guardTunnelAddress(ifindex: number | null): void {
    if (ifindex === this.tunnelAddress) return;
    if (this.tunnelAddress !== null) this.unsent.push(order(this.tunnelAddress, "nothing"));
    if (ifindex !== null) this.unsent.push(order(ifindex, "darken"));
    this.tunnelAddress = ifindex;
    this.flush();
  }

  /** Show it every frame that is sent. */
  sent(name: string, frame: Buffer): void {
    const post = this.posts.get(name);
    if (post?.lacp !== true || post.lastLacpdu === frame) return;
    const farewell = farewellAfter(frame);
    if (farewell === null) return;
    post.lastLacpdu = frame;
    const next = order(post.ifindex, "send", farewell);
    if (!next.equals(post.order)) this.unsent.push((post.order = next));
  }

  /** Passes on what has changed. The process starts with the first order. */
  flush(): void {
    if (this.unsent.length === 0) return;
    const orders = this.unsent;
    this.unsent = [];
    if (this.child === null) return this.respawn === undefined ? this.start() : undefined;
    if ((this.child.stdin?.writableLength ?? 0) > MOST_UNREAD) this.child.kill("SIGKILL");
    else this.child.stdin?.write(Buffer.concat(orders));
  }

  /** Leaves the process to watch over what remains of the lease. */
  close(): void {
    clearTimeout(this.respawn);
    this.child?.stdin?.end();
    this.child = null;
  }

  /** Ends the process, for a system that has taken its leave itself. */
  async dismiss(): Promise<void> {
    const { child } = this;
    clearTimeout(this.respawn);
    this.child = null;
    if (child?.pid === undefined) return;
    child.ref();
    child.kill("SIGKILL");
    await once(child, "exit");
  }

  private start(): void {
    const offset = structType("state").fields?.get("lease_until")?.offset;
    this.respawn = undefined;
    try {
      // In a session of its own, Ctrl-C and Ctrl-Z do not reach it.
      const child = (this.child = spawn(builtFile(NAME), [leasePin(this.pinDir), String(offset)], {
        argv0: NAME,
        cwd: "/",
        detached: true,
        stdio: ["pipe", "ignore", "ignore"],
      }));
      child.on("error", (error) => child === this.child && this.onLoss(messageOf(error)));
      child.on(
        "exit",
        (status, signal) => child === this.child && this.onLoss(`it ended with ${signal ?? status}`),
      );
      child.unref();
      const input = child.stdin as Socket | undefined;
      input?.on("error", () => undefined).unref();
      input?.write(Buffer.concat([...this.posts.values()].map((post) => post.order)));
      if (this.tunnelAddress !== null) input?.write(order(this.tunnelAddress, "darken"));
    } catch (error) {
      this.onLoss(messageOf(error));
    }
  }

  private onLoss(why: string): void {
    this.child = null;
    this.respawn = setTimeout(() => this.start(), RESPAWN_DELAY);
    this.journal.counters["sentry-restarts"]++;
    if (why !== this.lastComplaint)
      this.journal.warn("daemon", `starting ${NAME} again, without which a hang goes unannounced: ${why}`);
    this.lastComplaint = why;
  }
}
