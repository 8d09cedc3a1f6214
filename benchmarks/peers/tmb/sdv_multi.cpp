// Multivariate stochastic volatility. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER_VECTOR(phi); PARAMETER_VECTOR(log_sigma); PARAMETER_VECTOR(mu); PARAMETER_VECTOR(lower_triangle);
  PARAMETER_VECTOR(h);
  vector<Type> sigma = exp(log_sigma), last_sd(3);
  density::UNSTRUCTURED_CORR_t<Type> returns(lower_triangle);
  Type total = 0;
  for (int i = 0; i < h.size(); i++) {
    int j = i % 3;
    if (i < 3) total += dnorm(h(i), Type(0), sigma(j) / sqrt(1 - phi(j) * phi(j)), true);
    else total += dnorm(h(i), phi(j) * h(i - 3), sigma(j), true);
    Type log_sd = (mu(j) + h(i)) / 2;
    last_sd(j) = exp(log_sd);
    total -= log_sd;
    if (j == 2) total -= returns(vector<Type>(y.segment(i - 2, 3) / last_sd));
  }
  ADREPORT(sigma); ADREPORT(last_sd);
  return -total;
}
