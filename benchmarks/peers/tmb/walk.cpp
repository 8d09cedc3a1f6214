// A random walk with Poisson counts. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);
  PARAMETER(mu); PARAMETER(log_sd); PARAMETER_VECTOR(x);
  Type sd = exp(log_sd), total = dnorm(x(0), Type(0), Type(1), true);
  for (int t = 0; t < x.size(); t++) {
    if (t) total += dnorm(x(t), x(t - 1), sd, true);
    total += dpois(counts(t), exp(mu + x(t)), true);
  }
  return -total;
}
