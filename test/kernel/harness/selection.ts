export const KERNELS = (process.env.KERNELS ?? "6.1 6.12").split(/\s+/).filter((name) => name !== "");

/** "quick", "all", or a pattern that the titles of a guest's tests must match. */
export const SELECTION = process.env.KERNEL_TESTS ?? "all";
