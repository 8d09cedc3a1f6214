// Counts over a separable AR(1) field. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);
  PARAMETER(atanh_phi1); PARAMETER(atanh_phi2); PARAMETER_VECTOR(eta);
  int side = (int)round(sqrt((double)eta.size()));
  Type phi1 = tanh(atanh_phi1), phi2 = tanh(atanh_phi2);
  array<Type> field(side, side);
  for (int i = 0; i < eta.size(); i++) field(i) = eta(i);
  vector<Type> mean = exp(eta);
  Type total = mean.sum();
  ADREPORT(total); ADREPORT(phi1); ADREPORT(phi2);
  total = dpois(counts, mean, true).sum() - density::SEPARABLE(density::AR1(phi2), density::AR1(phi1))(field);
  return -total;
}
