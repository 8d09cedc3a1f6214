// A theta-logistic population. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER(log_r); PARAMETER(log_theta); PARAMETER(log_k); PARAMETER(log_process_var); PARAMETER(log_obs_var);
  PARAMETER_VECTOR(x);
  Type total = dnorm(y, x, exp(log_obs_var / 2), true).sum();
  Type r = exp(log_r), theta = exp(log_theta), step_sd = exp(log_process_var / 2);
  for (int t = 1; t < x.size(); t++)
    total += dnorm(x(t), x(t - 1) + r * (1 - exp((x(t - 1) - log_k) * theta)), step_sd, true);
  vector<Type> abundance = exp(x);
  Type k = exp(log_k);
  ADREPORT(abundance); ADREPORT(k);
  return -total;
}
