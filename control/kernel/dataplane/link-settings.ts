/**
 * The configured MTU and administrative state of interfaces. They are applied once for each configuration, and again
 * to an interface that appears. A later change by somebody else stands: an operator may take a link down, and a
 * contest with a network manager over the MTU would reset the NIC without end.
 */
import type { InterfaceOptions } from "../../config/interface-options.js";
import { messageOf } from "../linux/errors.js";
import { call, type Job } from "../linux/jobs.js";
import type { Link } from "../linux/links.js";
import type { Advice } from "../nics/advice.js";

interface Applied {
  /** Each reading of the configuration makes a new object. */
  options: InterfaceOptions;
  ifindex: number;
  /** Why the driver did not take the MTU, or did not change the state. */
  refusals: { mtu?: string; up?: string };
}

/** Why the interface can never have its configured MTU. */
export function mtuConflict({ name, maxMtu }: Link, options?: InterfaceOptions): string | null {
  if (options?.mtu === undefined || maxMtu === null || options.mtu <= maxMtu) return null;
  return `${name} takes an MTU of at most ${maxMtu}: lower interfaces.${name}.mtu from ${options.mtu}`;
}

export class LinkSettings {
  private readonly applied = new Map<string, Applied>();
  /** The ifindex and MTU that each refused even without XDP. Taking XDP off again would reset it for nothing. */
  private readonly hopeless = new Map<string, string>();

  /**
   * Returns the link as it is afterwards. Call it before attaching: igb and ixgbe judge a program by the buffers that
   * they chose when they last came up. `leaveXdp` takes XDP off the link, and returns whether it had any.
   */
  *apply(link: Link, options: InterfaceOptions | undefined, leaveXdp?: () => Job<boolean>): Job<Link> {
    const { name, ifindex } = link;
    const last = this.applied.get(name);
    if (options === undefined || (last?.options === options && last.ifindex === ifindex)) return link;

    const refusals: Applied["refusals"] = {};
    this.applied.set(name, { options, ifindex, refusals });
    function* attempt(key: keyof typeof refusals, job: Job): Job {
      try {
        yield* job;
      } catch (error) {
        refusals[key] = messageOf(error);
      }
    }
    const { mtu = link.mtu, up } = options;
    const raise = up === true && !link.up;
    if (up === false) yield* attempt("up", call("setAdminState", ifindex, false));
    const wish = `${ifindex} ${mtu}`;
    if (mtu !== link.mtu)
      yield* attempt("mtu", setMtu(ifindex, mtu, this.hopeless.get(name) === wish ? undefined : leaveXdp));
    if (refusals.mtu === undefined) this.hopeless.delete(name);
    else this.hopeless.set(name, wish);
    if (raise) yield* attempt("up", call("setAdminState", ifindex, true));
    const touched = up === false || mtu !== link.mtu || raise;
    return (touched ? yield* call("getLink", ifindex) : null) ?? link;
  }

  /** Forgets what was applied under another configuration. */
  keepOnly(wanted: Readonly<Record<string, InterfaceOptions>>): void {
    for (const [name, { options }] of this.applied) if (wanted[name] !== options) this.applied.delete(name);
    for (const name of this.hopeless.keys()) if (!Object.hasOwn(wanted, name)) this.hopeless.delete(name);
  }

  /** Where the link is not as configured. */
  advice({ name, mtu, up }: Link): Advice[] {
    const { options, refusals } = this.applied.get(name) ?? {};
    const found: Advice[] = [];
    if (options?.mtu !== undefined && options.mtu !== mtu) {
      const cause =
        refusals?.mtu === undefined ? "something else changed it" : `it refused (${refusals.mtu})`;
      found.push({
        code: "mtu",
        problem: `its MTU is ${mtu}, not the configured ${options.mtu}: ${cause}`,
        remedy: `change or remove interfaces.${name}.mtu, and let nothing else set the MTU`,
      });
    }
    if (refusals?.up !== undefined && options?.up !== up) {
      found.push({
        code: "up",
        problem: `it cannot be ${up ? "taken down" : "brought up"} (${refusals.up})`,
        remedy: "look for its driver's reason in the kernel's log",
      });
    }
    return found;
  }
}

/** Many drivers refuse, while XDP is attached, an MTU that needs other buffers than they have now. */
function* setMtu(ifindex: number, mtu: number, leaveXdp?: () => Job<boolean>): Job {
  try {
    yield* call("setLink", ifindex, { mtu });
  } catch (error) {
    if (leaveXdp === undefined || !(yield* leaveXdp())) throw error;
    yield* call("setLink", ifindex, { mtu });
  }
}
