// A straight line through made-up data: steinflow sample model.js --data table.csv
// The priors are flat in the coefficients and in log sigma.
export default ({ dose, response }, { defineModel, dist, param }) =>
  defineModel({
    parameters: { beta: param.real([2]), sigma: param.positive() },
    logDensity: ({ beta, sigma }) => {
      const mean = dose.mul(beta.get(1)).add(beta.get(0));
      return dist.normal(mean, sigma).logProb(response).sum().sub(sigma.log());
    },
  });
