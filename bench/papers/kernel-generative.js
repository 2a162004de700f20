import { experiments as mmdFlow } from "./kernel-generative/mmd-flow.js";

export const paper = 'Arbel, "Methods for Optimization and Regularization of Generative Models"';

export const experiments = { ...mmdFlow };
