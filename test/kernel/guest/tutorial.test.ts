import { followTutorial } from "../../lab/support/tutorial.js";

describe("the tutorial, with a Linux bond (long)", function () {
  followTutorial(this, "bond");
});
