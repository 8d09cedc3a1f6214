// Ordered answers with a random intercept. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_IVECTOR(y); DATA_IVECTOR(group); DATA_VECTOR(covariates);
  PARAMETER_VECTOR(b); PARAMETER(log_sigma); PARAMETER_VECTOR(kappa); PARAMETER_VECTOR(u);
  Type sigma = exp(log_sigma), total = dnorm(u, Type(0), Type(1), true).sum();
  vector<Type> thresholds = kappa;
  for (int s = 1; s < 6; s++) thresholds(s) = thresholds(s - 1) + exp(kappa(s));
  for (int i = 0; i < y.size(); i++) {
    Type eta = (covariates.segment(3 * i, 3) * b).sum() + sigma * u(group(i));
    Type upper = y(i) < 6 ? invlogit(thresholds(y(i)) - eta) : Type(1);
    Type lower = y(i) > 0 ? invlogit(thresholds(y(i) - 1) - eta) : Type(0);
    total += log(upper - lower + 1e-20);
  }
  ADREPORT(sigma); ADREPORT(thresholds);
  return -total;
}
