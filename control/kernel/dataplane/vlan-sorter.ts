/** Loads bpf/evpn.c, which joins the EVPN trunk to one bridge for each VLAN, and puts it on the devices. */
import { builtFile } from "../built.js";
import type { TcFilter } from "../linux/bpf-hooks.js";
import { BpfMap } from "../linux/bpf-map.js";
import { openBpfObject, programInfo } from "../linux/bpf-program.js";
import { u16, u32 } from "../linux/bytes.js";
import { call, type Job } from "../linux/jobs.js";

type Program = "xlag_to_bridge" | "xlag_to_switch" | "xlag_shut";

export class VlanSorter {
  private readonly object = openBpfObject(builtFile("evpn.bpf.o"));
  private readonly ports: BpfMap;
  private readonly vlans: BpfMap;
  private known: ReadonlyMap<number, number> = new Map();

  constructor() {
    this.object.load();
    this.ports = new BpfMap(this.object.mapFd("xlag_evpn_ports"));
    this.vlans = new BpfMap(this.object.mapFd("xlag_evpn_vlans"));
  }

  /** `ports` has the ifindex of each VLAN's bridge port. `tagType` is the EtherType of the switched tag. */
  write(ports: ReadonlyMap<number, number>, member: number, tagType: number): void {
    for (const [vlan, port] of this.known) {
      if (ports.get(vlan) === port) continue;
      this.ports.update(u32(vlan), u32(0));
      this.vlans.delete(u32(port));
    }
    for (const [vlan, port] of ports) {
      this.vlans.update(u32(port), Buffer.concat([u32(member), u16(tagType), u16(vlan)]));
      this.ports.update(u32(vlan), u32(port));
    }
    this.known = ports;
  }

  /** Replaces an earlier daemon's program atomically. */
  *attach(program: Program, ifindex: number, direction: TcFilter["direction"]): Job {
    const filter = { ifindex, direction, handle: 0x786c, priority: 50001 };
    const fd = this.object.programFd(program);
    if ((yield* call("queryTc", filter)) === programInfo(fd).id) return;
    yield* call("createTcHook", ifindex);
    yield* call("attachTc", filter, fd);
  }

  /** The programs stay where they are. */
  close(): void {
    this.object.close();
  }
}
