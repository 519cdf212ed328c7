import type { Mac } from "../../base/wire/mac.js";
import { Cable, type CableOptions, type Socket } from "./cable.js";
import { Namespace } from "./namespace.js";

/** An interface that sends and receives test traffic. */
export interface Host {
  namespace: Namespace;
  name: string;
  mac: Mac;
  /** In 198.18.0.0/16, which is set aside for tests. */
  address: string;
}

export interface CabledHost extends Host {
  /** Its near end is the switch's port. */
  cable: Cable;
}

/** Gives an address to an interface that exists, such as a bond or an xlag host interface, and brings it up. */
export function hostOn(namespace: Namespace, name: string, network = 18): Host {
  const number = namespace.lab.nextNumber();
  const address = `198.${network}.${number >> 8}.${number & 0xff}`;
  namespace.ip(`address add ${address}/16 dev ${name}`, `link set dev ${name} up`);
  return { namespace, name, mac: namespace.link(name).mac, address };
}

/** A new machine with one cable to `port`. */
export function attachHost(label: string, port: Socket, options?: CableOptions): CabledHost {
  const namespace = new Namespace(("lab" in port ? port : port[0]).lab, label);
  const cable = new Cable(port, namespace, options);
  return { ...hostOn(namespace, cable.far.name), cable };
}
