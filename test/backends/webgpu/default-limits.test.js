import "./brief.js";
import "./suite.js";
import { useWebGpu } from "../../support/webgpu.js";

useWebGpu({ defaultLimits: true });
