/** This release. A test holds it to package.json. */
export const RELEASE = "0.4.0";

/** The one release without the portal channel. */
export const FIRST_RELEASE = "0.1.0";
