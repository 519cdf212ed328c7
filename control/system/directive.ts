import type { LagDirective } from "../portal/protocol.js";

/** A portal's directive, with its advice on which partner a LAG should choose. */
export interface AdvisedDirective extends LagDirective {
  /** The members that hear another partner than the portal's. It would hold them if the LAG chose theirs. */
  readonly strays?: readonly string[];
}
