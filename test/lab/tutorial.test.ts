import { followTutorial } from "./support/tutorial.js";

describe("the tutorial, with Open vSwitch for the server's bond", function () {
  followTutorial(this, "ovs");
});
