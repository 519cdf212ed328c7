/** LLDP frames from an imagined neighbour, written octet by octet. */
import { joinTlvs, type Tlv } from "../../../../control/protocols/lldp/wire/tlv.js";
import { Fabric, type Node } from "./fabric.js";

export function hex(text: string): Buffer {
  return Buffer.from(text.replaceAll(" ", ""), "hex");
}

export function tlv(type: number, value: string): Tlv {
  return { type, value: hex(value) };
}

/** From chassis 02:00:00:00:ff:NN, port "p1". */
export function mandatory(chassis = 1, ttl = 120): Tlv[] {
  const digits = (value: number, width: number): string => value.toString(16).padStart(width, "0");
  return [tlv(1, `04 02000000ff${digits(chassis, 2)}`), tlv(2, "05 7031"), tlv(3, digits(ttl, 4))];
}

export function frameOf(...tlvs: Tlv[]): Buffer {
  return Buffer.concat([hex("0180c200000e 02000000ff00 88cc"), joinTlvs(tlvs)]);
}

/** One running node with these links up and nobody at their other ends. */
export function alone(config: unknown, ports = ["eth0"]): { fabric: Fabric; node: Node } {
  const fabric = new Fabric();
  const node = fabric.add("a", config).start();
  for (const port of ports) node.setLink(port, { up: true });
  return { fabric, node };
}
