import { experiments as adversarial } from "./kernel-generative/adversarial.js";
import { experiments as conditional } from "./kernel-generative/conditional.js";
import { experiments as mmdFlow } from "./kernel-generative/mmd-flow.js";
import { experiments as naturalGradient } from "./kernel-generative/natural-gradient.js";

export const paper = 'Arbel, "Methods for Optimization and Regularization of Generative Models"';

export const experiments = { ...conditional, ...adversarial, ...mmdFlow, ...naturalGradient };
