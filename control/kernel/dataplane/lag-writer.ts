/** Writes what a LAG has beyond other ports: its classifiers and its conversation tables. */
import {
  type Classifier,
  type ConversationTable,
  type Egress,
  type ForwardingState,
  type LagPort,
  peerPortName,
} from "../../base/model/forwarding.js";
import { translate } from "../../base/model/translate.js";
import type { TagKind } from "../../base/wire/ethernet.js";
import type { Mac } from "../../base/wire/mac.js";
import { constant, Place } from "./layout.js";
import type { PortSlots } from "./port-slots.js";
import type { Programs } from "./programs.js";
import { ServiceMaps } from "./service-maps.js";

const LINK_PEER = constant("LINK_PEER");
const GATEWAY_HERE = constant("GATEWAY_HERE");
const BY_C_TAG = {
  "flow-hash": constant("ALGORITHM_FLOW_HASH"),
  "c-vid": constant("ALGORITHM_C_VID"),
  "s-vid": constant("ALGORITHM_S_VID"),
  "i-sid": constant("ALGORITHM_I_SID"),
};
/** To the programs, ALGORITHM_C_VID means the switched tag and ALGORITHM_S_VID the other kind. */
const ALGORITHMS = {
  "c-tag": BY_C_TAG,
  "s-tag": { ...BY_C_TAG, "c-vid": BY_C_TAG["s-vid"], "s-vid": BY_C_TAG["c-vid"] },
};

const targets = new Uint16Array(256);

/** Entry by entry: a frame reads one entry, and finds either the old target or the new. */
function writeTable<T>(place: Place, table: ConversationTable<T>, targetOf: (choice: T) => number): void {
  targets.fill(0).set(table.choices.map(targetOf));
  translate(table.picks, targets, place.halfWords);
}

export class LagWriter {
  readonly services: ServiceMaps;

  constructor(
    private readonly programs: Programs,
    private readonly slots: PortSlots,
    private readonly interfaceSlot: (name: string) => number,
  ) {
    this.services = new ServiceMaps(programs.maps.services);
  }

  /** `port` already names its tables. `old` is what they hold now, if that is known. */
  write(
    port: Place,
    lag: LagPort,
    old: LagPort | undefined,
    { system, tag = "c-tag" }: ForwardingState,
  ): void {
    const tables = this.tables(port.get("next"));
    const linkOf = (egress: Egress): number =>
      "member" in egress ? this.interfaceSlot(egress.member) : LINK_PEER | this.peerSlot(egress.system);

    if (!lag.discardWrong) port.set({ discard_wrong: false });
    if (lag.classifier !== old?.classifier)
      this.writeClassifier(port.field("classifier"), lag.classifier, tag);
    if (lag.localLinks !== old?.localLinks) writeTable(tables.field("local_links"), lag.localLinks, linkOf);
    if (lag.links !== old?.links) writeTable(tables.field("links"), lag.links, linkOf);
    if (lag.gateway !== null && lag.gateway !== old?.gateway) {
      // A system gives its conversations up when the classifier changes, so the table goes first.
      writeTable(tables.field("gateways"), lag.gateway.systems, (gateway) =>
        gateway === system ? GATEWAY_HERE : this.peerSlot(gateway),
      );
      this.writeClassifier(port.field("gateway_classifier"), lag.gateway.classifier, tag);
    }
    port.set({ has_gateway: lag.gateway !== null, discard_wrong: lag.discardWrong });
  }

  /** So that no frame for a new LAG finds the links of the one that had these tables before. */
  empty(index: number): void {
    this.tables(index).bytes.fill(0);
  }

  private tables(index: number): Place {
    return Place.of("tables", this.programs.maps.tables.mmap(), index);
  }

  private peerSlot(system: Mac): number {
    return this.slots.slotOf(peerPortName(system));
  }

  private writeClassifier(place: Place, classifier: Classifier, tag: TagKind): void {
    const hashed = classifier.algorithm === "flow-hash";
    const draft = Place.blank("classifier");
    draft.set({
      algorithm: ALGORITHMS[tag][classifier.algorithm],
      service_map: hashed ? 0 : this.services.numberOf(classifier.serviceMap),
      seed: hashed ? classifier.seed : 0,
    });
    place.wide = draft.wide;
  }
}
