import { suite } from "../../support/backend.js";

suite.isBrief = true;
