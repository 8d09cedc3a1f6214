// A state-space stock assessment. Arrays come flattened row by row.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_IVECTOR(obs_year); DATA_IVECTOR(obs_fleet); DATA_IVECTOR(obs_age); DATA_VECTOR(obs_value);
  DATA_SCALAR(survey_time); DATA_VECTOR(maturity); DATA_VECTOR(weight); DATA_VECTOR(natural_mortality);
  DATA_IVECTOR(f_of_age); DATA_IVECTOR(sd_n_of_age); DATA_IVECTOR(q_of_age); DATA_IVECTOR(sd_obs_of_fleet_age);
  PARAMETER_VECTOR(log_q); PARAMETER(log_sd_f); PARAMETER_VECTOR(log_sd_n); PARAMETER_VECTOR(log_sd_obs);
  PARAMETER(log_a); PARAMETER(log_b); PARAMETER(rho); PARAMETER_VECTOR(states);
  int years = states.size() / 13;
  matrix<Type> n(years, 7), log_f(years, 7), z(years, 7);
  vector<Type> ssb(years), fbar(years), sd_n = exp(log_sd_n), sd_obs = exp(log_sd_obs);
  for (int t = 0; t < years; t++) {
    ssb(t) = fbar(t) = 0;
    for (int a = 0; a < 7; a++) {
      n(t, a) = states(13 * t + a);
      log_f(t, a) = states(13 * t + 7 + f_of_age(a));
      Type f = exp(log_f(t, a));
      z(t, a) = f + natural_mortality(7 * t + a);
      ssb(t) += exp(n(t, a)) * maturity(7 * t + a) * weight(7 * t + a);
      if (a >= 1 && a <= 3) fbar(t) += f / 3;
    }
  }
  Type total = 0, constant = 12 * log_sd_f + 5 * log(1 - rho) + log(1 + 5 * rho) + 6 * log(2 * M_PI);
  for (int t = 1; t < years; t++) {
    vector<Type> d = (states.segment(13 * t + 7, 6) - states.segment(13 * t - 6, 6)) / exp(log_sd_f);
    total -= 0.5 * (constant + ((d * d).sum() - rho / (1 + 5 * rho) * d.sum() * d.sum()) / (1 - rho));
    for (int a = 0; a < 7; a++) {
      Type mean = a ? n(t - 1, a - 1) - z(t - 1, a - 1) : log_a + log(ssb(t - 1)) - log(1 + exp(log_b) * ssb(t - 1));
      if (a == 6) mean = log(exp(mean) + exp(n(t - 1, 6) - z(t - 1, 6)));
      total += dnorm(n(t, a), mean, sd_n(sd_n_of_age(a)), true);
    }
  }
  for (int i = 0; i < obs_value.size(); i++) {
    int t = obs_year(i), a = obs_age(i), fleet = obs_fleet(i);
    Type seen = fleet ? log_q(q_of_age(a)) - survey_time * z(t, a) : log_f(t, a) + log((1 - exp(-z(t, a))) / z(t, a));
    total += dnorm(log(obs_value(i)), n(t, a) + seen, sd_obs(sd_obs_of_fleet_age(7 * fleet + a)), true);
  }
  ADREPORT(ssb); ADREPORT(fbar);
  return -total;
}
