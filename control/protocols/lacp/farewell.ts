import { decodeEthernet, EtherType } from "../../base/wire/ethernet.js";
import { encodeLacpdu, State } from "./pdu.js";
import { decodeSlowPdu, slowFrame } from "./slow-protocols.js";

const IN_SERVICE = State.synchronization | State.collecting | State.distributing;

/** The frame that takes back what this LACPDU said, so that the partner stops using the link. Null for other frames. */
export function farewellAfter(frame: Buffer): Buffer | null {
  const ethernet = decodeEthernet(frame);
  if (!ethernet.ok || ethernet.value.etherType !== EtherType.slow) return null;
  const slow = decodeSlowPdu(ethernet.value.payload);
  if (!slow.ok || slow.value.kind !== "lacp") return null;
  const { pdu } = slow.value;
  const actor = { ...pdu.actor, state: pdu.actor.state & ~IN_SERVICE };
  return slowFrame(ethernet.value.source, encodeLacpdu({ ...pdu, actor }));
}
