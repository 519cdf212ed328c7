/** Something about an interface that only its operator can mend. */
export interface Advice {
  /** Stays the same from release to release. */
  code: string;
  problem: string;
  remedy: string;
}

export const adviceText = ({ problem, remedy }: Advice): string => `${problem}; ${remedy}`;
