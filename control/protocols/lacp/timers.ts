/** The constants of 802.1AX 6.4.4, in milliseconds. */
export const FAST_PERIODIC_TIME = 1000;
export const SLOW_PERIODIC_TIME = 30_000;
export const SHORT_TIMEOUT_TIME = 3000;
export const LONG_TIMEOUT_TIME = 90_000;
export const CHURN_DETECTION_TIME = 60_000;
export const AGGREGATE_WAIT_TIME = 2000;
