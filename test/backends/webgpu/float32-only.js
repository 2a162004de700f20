import { suite } from "../../support/backend.js";

Object.assign(suite, { isOnWebGpu: true, floatTypes: ["float32"] });
