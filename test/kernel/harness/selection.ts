import type { Nics } from "./machines.js";

const words = (text: string): string[] => text.split(/\s+/).filter((word) => word !== "");

export const KERNELS = words(process.env.KERNELS ?? "6.1 6.12");

/** Each kernel is booted once with each kind of NIC. */
export const NICS = words(process.env.KERNEL_NICS ?? "virtio igb").map((word): Nics => {
  if (word === "virtio" || word === "igb") return word;
  throw new Error(`KERNEL_NICS names ${word}, but guests have only virtio and igb`);
});

/** "quick", "all", or a pattern that the titles of a guest's tests must match. */
export const SELECTION = process.env.KERNEL_TESTS ?? "all";
