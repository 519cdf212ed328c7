/** Sizes that the configuration, the protocols and the data plane must agree on. */
export const LIMITS = {
  /** Switched interfaces of one system: members, single ports, peer links and host interfaces. */
  interfaces: 256,
  /** LAGs that one system forwards for, those that only other systems have links in included. */
  lags: 256,
  membersPerLag: 32,
  lagId: 16383,
  /** Systems in one portal. */
  systems: 64,
  fdbEntries: 200_000,
  /** Service IDs in all service maps of one system. */
  services: 65_536,
} as const;

export const CONVERSATIONS = 4096;
