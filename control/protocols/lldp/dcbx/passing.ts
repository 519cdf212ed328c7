/** The framework's three ways of passing a parameter. Each state follows from the inputs alone, so none is stored. */

export interface Outcome<T> {
  /** OperParam. */
  operational: T;
  source: "local" | "peer";
  /** Why what the peer offers is not in use, when the port would otherwise have adopted it. */
  refused: string | null;
}

export interface Local<T> {
  /** LocalAdminParam. */
  admin: T;
  /** LocalWilling. */
  willing: boolean;
  /** Why the port cannot run a value, or null. */
  fault(value: T): string | null;
}

/** Informational passing: the peer's value is there to be read, and changes nothing. */
export function informational<T>(admin: T): Outcome<T> {
  return { operational: admin, source: "local", refused: null };
}

/** Asymmetric passing (Option 1): a willing port follows a recommendation, whether or not the peer is willing. */
export function asymmetric<T>(local: Local<T>, recommendation: T | undefined): Outcome<T> {
  if (!local.willing || recommendation === undefined) return informational(local.admin);
  const refused = local.fault(recommendation);
  if (refused !== null) return { ...informational(local.admin), refused };
  return { operational: recommendation, source: "peer", refused };
}

/** Symmetric passing: a willing port copies an unwilling peer, and a willing one if it `yields` in a tie. */
export function symmetric<T>(
  local: Local<T>,
  remote: { willing: boolean; value: T } | undefined,
  yields: boolean,
): Outcome<T> {
  return asymmetric(local, remote && (!remote.willing || yields) ? remote.value : undefined);
}
