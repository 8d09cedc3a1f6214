// Logistic growth of many trees. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(circumference); DATA_VECTOR(age);
  PARAMETER_VECTOR(beta); PARAMETER(log_sigma); PARAMETER(log_sigma_u); PARAMETER_VECTOR(u);
  Type sigma = exp(log_sigma), sigma_u = exp(log_sigma_u), total = 0;
  vector<Type> grown = Type(1) / (Type(1) + exp(vector<Type>((726 + beta(1) - age) / (356 + beta(2)))));
  for (int k = 0; k < u.size(); k++) {
    Type size = u(k) / sigma_u;
    total -= log_sigma_u + 0.5 * size * size;
    for (int i = 7 * (k % 5); i < 7 * (k % 5 + 1); i++) {
      Type error = (circumference(i) - (192 + beta(0) + u(k)) * grown(i)) / sigma;
      total -= log_sigma + 0.5 * error * error;
    }
  }
  ADREPORT(sigma); ADREPORT(sigma_u);
  return -total;
}
