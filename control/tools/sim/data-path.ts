/** The way of frames through one machine: what its data plane forwards, and what it shows to the daemon. */
import type { FdbEntry } from "../../base/model/fdb.js";
import type { DataFrame } from "../../base/model/forward.js";
import { isPeerLink, peerPortName } from "../../base/model/forwarding.js";
import { carriedVlans, endsHere, LOOP_PROBE_ADDRESS, type Tap } from "../../base/model/guards.js";
import { decodeWithTag } from "../../base/wire/ethernet.js";
import { readMac } from "../../base/wire/mac.js";
import type { Cargo } from "./cable.js";
import type { ModelDataPlane } from "./data-plane.js";
import type { Machine } from "./machine.js";
import { type Copy, LoopProbe } from "./packet.js";
import { senderOf } from "./probe-paths.js";
import type { Watcher } from "./watcher.js";
import type { World } from "./world.js";

/** From the data plane's report to the daemon's step, in milliseconds. */
const REPORT_DELAY = 0.1;
/** Where a loop probe's payload has the VLAN that it was sent in, and the system that sent it. */
const ProbeField = { vlan: 2, system: 4 } as const;

export class DataPath {
  constructor(
    private readonly world: World,
    private readonly machine: Machine,
    private readonly watchers: readonly Watcher[],
  ) {}

  /** A frame from the daemon. Others switch a loop probe as data, so it travels as a data frame does. */
  send(name: string, bytes: Buffer): void {
    const plug = this.machine.plugs.get(name);
    const switched = this.machine.dataPlane?.state.tag ?? "c-tag";
    const decoded = readMac(bytes, 0) === LOOP_PROBE_ADDRESS ? decodeWithTag(bytes, switched) : null;
    if (plug === undefined || !decoded?.ok) return plug?.send(bytes);
    const { source, destination, vlan: tag, payload } = decoded.value;
    this.world.capture(plug.label, bytes);
    plug.send({
      packet: new LoopProbe(this.world, payload),
      frame: { flow: { source, destination }, tag },
      path: [],
    });
  }

  receive(ingress: string, cargo: Cargo): void {
    const { machine } = this;
    const { dataPlane } = machine;
    if (dataPlane === null)
      return Buffer.isBuffer(cargo) ? undefined : cargo.packet.drop(machine.name, "not running");
    machine.prober.hear(() => ({ link: dataPlane.peerLinkOf(ingress), system: senderOf(cargo) }));
    if (!Buffer.isBuffer(cargo)) return this.#forward(dataPlane, ingress, cargo);
    const sorted = dataPlane.sort(ingress, cargo);
    if (sorted === "daemon") machine.handle({ kind: "frame", interface: ingress, frame: cargo });
    else if (sorted) machine.plugs.get(sorted.interface)?.send(sorted.frame);
  }

  #forward(dataPlane: ModelDataPlane, ingress: string, copy: Copy): void {
    const { name, config, plugs } = this.machine;
    const { packet, frame } = copy;
    if (packet instanceof LoopProbe && this.#keepsProbe(dataPlane, ingress, frame, packet.payload)) return;
    const { sent, dropped, seen } = dataPlane.forward(ingress, frame);
    if (dropped !== null) packet.drop(`${name}:${ingress}`, dropped);
    const bare = frame.envelope === undefined;
    const news = seen !== null && dataPlane.isNews(seen);
    if (seen !== null) this.#report(seen, news, bare);
    // A frame that is refused before its source is learned does no harm, wherever it has been.
    if (sent.length === 0 && !news) return;
    const path = packet.admit(copy, name, ingress);
    // It is stopped here. A real one would circle on, and the data plane would report its floods.
    if (path === null && seen !== null && bare)
      this.#tap({ kind: "floods", port: seen.port, vlan: seen.vlan });
    if (path === null) return;
    for (const out of sent) {
      if (Object.hasOwn(config["host-interfaces"], out.interface))
        packet.deliver(`${name}:${out.interface}`, path, out.frame.tag);
      else plugs.get(out.interface)?.send({ packet, frame: out.frame, path });
    }
  }

  /** Shows a loop probe to the daemon, and returns whether it goes no further. */
  #keepsProbe(
    dataPlane: ModelDataPlane,
    ingress: string,
    { tag, envelope }: DataFrame,
    payload: Buffer,
  ): boolean {
    const { state } = dataPlane;
    const port = dataPlane.portOf(ingress);
    if (port === undefined) return false;
    if (envelope === undefined ? port.kind !== "host" && port.vlans === "peer-link" : !isPeerLink(port))
      return false;
    const fromPeer = state.portal?.peers.some(({ system }) => system === envelope?.source) === true;
    if (envelope !== undefined && (!fromPeer || envelope.destination !== state.system)) return false;
    const vid = envelope?.vlan ?? tag ?? 0;
    this.#tap({
      kind: "probe",
      port: envelope ? peerPortName(envelope.source) : port.name,
      tag: vid,
      payload,
    });
    const sentIn = payload.readUInt16BE(ProbeField.vlan);
    return endsHere(state, readMac(payload, ProbeField.system), sentIn, vid || carriedVlans(port).native);
  }

  #tap(tap: Tap): void {
    if (this.machine.dataPlane?.state.loopProtection !== true) return;
    this.world.clock.after(REPORT_DELAY, () => this.machine.handle({ kind: "taps", taps: [tap] }));
  }

  #report(seen: FdbEntry, news: boolean, bare: boolean): void {
    const { clock } = this.world;
    const { machine } = this;
    if (!machine.learns) return;
    clock.after(REPORT_DELAY, () => {
      if (news) machine.handle({ kind: "sightings", entries: [seen] });
      if (bare) for (const watcher of this.watchers) watcher.accepted?.(machine, seen, clock.now);
    });
  }
}
