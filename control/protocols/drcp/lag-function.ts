/** The DR Function of one LAG: its records, its gateways, and the directive that follows from the portal's state. */
import { byIdentity, Cache } from "../../base/model/cache.js";
import type { Notice } from "../../base/model/events.js";
import type { Gateway } from "../../base/model/forwarding.js";
import { keep } from "../../base/model/keep.js";
import type { SystemId } from "../../base/wire/system-id.js";
import type { LagDirective } from "../../portal/protocol.js";
import { planFor } from "../conversations/plan.js";
import type { Algorithm } from "../conversations/types.js";
import type { DrcpLag } from "./config.js";
import { allTo, byGatewayMap, NOBODY, ownedBy, type Owners, ownersOf } from "./gateway-choice.js";
import { candidatesOf, chosenOwners, type GatewayMode, gatewayMode } from "./gateway-mode.js";
import { gatewayTable, withoutGains, withoutOwner } from "./handover.js";
import type { PortalState, PortalSystem } from "./portal-state.js";
import { type ConfigRecord, type Differ, LAG_KINDS, type Method } from "./records.js";
import {
  classification,
  differences,
  NO_DIFFERENCE,
  partnerHold,
  remoteOf,
  type Share,
  sharesOf,
  straysOf,
} from "./shares.js";
import { FULL_VECTOR, hasBit, type Vector, vectorWhere } from "./vector.js";

/** Member indexes stay below this, so port numbers are unique in the portal. */
const PORTS_PER_SYSTEM = 1024;

export const DEGRADATIONS: Record<keyof Differ, string> = {
  portAlgorithm: "port algorithms, service maps or native VLANs differ: frames leave by local links",
  portDigest: "link maps differ: frames leave by local links",
  gatewayAlgorithm: "gateway algorithms, service maps or native VLANs differ: one system is the only gateway",
  gatewayDigest: "gateway maps differ: the lowest-numbered system settles each conflict",
};

/** What all LAGs of a system have in common. */
export interface Conditions {
  readonly actor: SystemId;
  readonly hold: string | null;
  readonly drained: boolean;
  /** The numbers of the systems whose gateways are operational. */
  readonly operational: readonly number[];
  /** This system, and the others that frames may be exchanged with. */
  readonly reachable: readonly Pick<PortalSystem, "number" | "mac">[];
}

/** The conversations whose gateway is this system, and what made frames into those conversations. */
export interface Holding {
  readonly classification: string;
  readonly conversations: Vector;
}

const vectors = new Cache<string, Vector>(512);

function methodOf({ id, mapDigest, ruleDigest }: Algorithm): Method {
  return { algorithm: id, mapDigest, serviceDigest: ruleDigest };
}

const vlanVector = byIdentity((vlans: readonly number[]): Vector =>
  vectors.get(`vlans ${vlans.join()}`, () => {
    const members = new Set(vlans);
    return vectorWhere((id) => members.has(id));
  }),
);

function bitmapVector(bitmap: Uint8Array): Vector {
  return vectors.get(Buffer.from(bitmap).toString("hex"), () => vectorWhere((id) => hasBit(bitmap, id)));
}

export class LagFunction {
  /** The gateways in force here. */
  owners: Owners;
  differ = NO_DIFFERENCE;
  mode: GatewayMode = "map";
  directive: LagDirective | undefined;

  private wanted: Owners;
  private shares: readonly Share[] = [];
  private classification: string;
  private configured: DrcpLag["config"] | undefined;
  private enabled = FULL_VECTOR;

  constructor(
    public local: DrcpLag,
    private readonly state: PortalState,
    holding: Holding | undefined,
  ) {
    this.owners = holding ? ownersOf(holding.conversations, state.home.number) : allTo(NOBODY);
    this.wanted = this.owners;
    this.classification = holding?.classification ?? "";
  }

  /** It should be the gateway of conversations that it may not take yet. */
  get waiting(): boolean {
    return this.owners !== this.wanted;
  }

  holding(): Holding {
    return {
      classification: this.classification,
      conversations: ownedBy(this.owners, this.state.home.number),
    };
  }

  withdraw(): void {
    for (const kind of LAG_KINDS) this.state.publish(kind, this.local.id, null);
  }

  /** Publishes the LAG's records, and works out the wanted gateways. */
  plan(conditions: Conditions): Notice[] {
    const { state, local } = this;
    const before = this.differ;
    if (local.config !== this.configured) this.publishConfig();
    const lastResort = conditions.drained || local.isolated === true;
    state.publish("gateway", local.id, { lastResort, enabled: this.enabled });
    this.publishPorts();
    this.shares = sharesOf(state.systems, local.id);
    this.differ = keep(before, differences(this.shares));
    if (this.differ !== before) this.publishPorts();
    this.planGateways(conditions);
    return (Object.keys(DEGRADATIONS) as (keyof Differ)[])
      .filter((flag) => this.differ[flag] && !before[flag])
      .map((flag) => ({ level: "warn", subject: local.name, message: DEGRADATIONS[flag] }));
  }

  /** `mayGain`: every system has seen the state that `plan` worked from. */
  decide(conditions: Conditions, mayGain: boolean): LagDirective {
    const { local, directive: old } = this;
    const { number } = this.state.home;
    this.owners = mayGain ? this.wanted : withoutGains(this.owners, this.wanted, number);
    const reachable = this.shares.filter(({ system }) =>
      conditions.reachable.some(({ mac }) => mac === system.mac),
    );
    const others = reachable.filter(({ system }) => system.route !== null);
    const members = local.members.map(
      ({ name, index, portPriority }) =>
        [name, { portNumber: PORTS_PER_SYSTEM * number + index, portPriority, hold: null }] as const,
    );
    const next: LagDirective = {
      actor: keep(old?.actor, { system: conditions.actor, key: local.id }),
      hold: conditions.hold ?? partnerHold(reachable, number, local.partner),
      members: keep(old?.members, new Map(members)),
      strays: keep(old?.strays, straysOf(reachable, number, local)),
      remotes: keep(
        old?.remotes,
        others.map((share) => remoteOf(share, reachable, local.partner)),
      ),
      sharedLinkMap: this.sharesLinkMap(),
      othersDiscardWrong: others.every(({ ports }) => ports.discardWrong),
      gateway: this.gateway(conditions),
    };
    const same = old && (Object.keys(next) as (keyof LagDirective)[]).every((key) => next[key] === old[key]);
    return (this.directive = same ? old : next);
  }

  private publishConfig(): void {
    const { id, config } = this.local;
    const { port, gateway, gatewayEnabled } = planFor(config);
    const record: ConfigRecord = {
      port: methodOf(port),
      gateway: methodOf(gateway),
      nativeVlan: config["native-vlan"],
    };
    this.state.publish("config", id, record);
    this.state.publish("vlans", id, vlanVector(config.vlans));
    this.enabled = bitmapVector(gatewayEnabled);
    this.configured = config;
    const next = classification(record, "gateway");
    // The same conversation IDs now stand for other frames, some of which another system still serves.
    if (next !== this.classification && this.holding().conversations !== FULL_VECTOR) {
      this.owners = this.wanted = allTo(NOBODY);
    }
    this.classification = next;
  }

  private publishPorts(): void {
    const { id, advert, partner, discardWrong, mtu } = this.local;
    this.state.publish("ports", id, { advert, partner, discardWrong, mtu, differ: this.differ });
  }

  private planGateways({ operational }: Conditions): void {
    const { state, local, shares } = this;
    const { number } = state.home;
    const candidates = candidatesOf(shares, operational);
    const ownChoice = byGatewayMap(planFor(local.config), candidates);
    this.mode = gatewayMode(shares, state.systems.length);
    const asked = this.mode === "vectors" || (this.mode === "map" && shares.length < state.systems.length);
    state.publish("chosen", local.id, asked ? ownedBy(ownChoice, number) : null);
    const wanted = this.mode === "map" ? ownChoice : chosenOwners(local.id, shares, operational, this.mode);
    // Until every system has seen the difference and sent its vector, what is in force stays so.
    this.wanted = wanted ?? (operational.includes(number) ? this.owners : allTo(NOBODY));
  }

  /** A system whose Differ flags are still set has stale data, and is not using the shared map yet. */
  private sharesLinkMap(): boolean {
    const flags = [
      this.differ,
      ...this.shares.flatMap(({ system, ports }) => (system.route ? [ports.differ] : [])),
    ];
    const agreed = flags.every(({ portAlgorithm, portDigest }) => !portAlgorithm && !portDigest);
    return agreed && planFor(this.local.config).port.classifier !== null;
  }

  private gateway({ reachable }: Conditions): Gateway {
    const { gateway, discarded } = planFor(this.local.config);
    const { classifier } = gateway;
    const systems = gatewayTable(withoutOwner(this.owners, discarded), reachable);
    const old = this.directive?.gateway;
    return old?.classifier === classifier && old.systems === systems ? old : { classifier, systems };
  }
}
