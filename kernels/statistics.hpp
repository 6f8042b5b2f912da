// The test statistics of `watchdog/detection/statistics.py`, which has their equations.
// Time runs along the rows.
#pragma once

#include "matrix.hpp"
#include "series.hpp"

enum Statistic { kSpike, kJump, kShort, kLong, kShift, kNoise, kSudden, kLasting, kLevels };

// As `Implied.earlier`: the residuals of `lag` slots before, unless those are of another regression.
inline void find_earlier(const double* residuals, const double* variances, Index lag, Index n,
                         double* earlier) {
  std::fill_n(earlier, std::min(lag, n), NAN);
  for (Index t = lag; t < n; ++t) {
    const double residual = residuals[t - lag];
    const bool is_alike = std::abs(variances[t] - variances[t - lag]) <= 1e-9 * variances[t];
    earlier[t] = is_alike ? residual : NAN;
  }
}

// `limits` (6, m) has the six thresholds, and `levels` (8 m, n) gets the levels, in that order.
// `fresh` are the residuals without those of alarms that have ended.
inline void statistic_levels(Matrix residuals, Matrix fresh, Matrix variances, Matrix step_errors,
                             Matrix lasting_errors, Matrix repeats, Matrix limits,
                             Matrix usual_noise, double short_window, double long_window,
                             double least_size, double most_weight, Matrix levels) {
  const Index m = residuals.rows;
  const Index n = residuals.columns;
  for (const Matrix& each : {fresh, variances, step_errors, lasting_errors, repeats}) {
    each.expect(m, n);
  }
  limits.expect(kNoise + 1, m);
  usual_noise.expect(1, m);
  levels.expect(kLevels * m, n);
  if (!(long_window >= 1)) throw std::invalid_argument("a window is empty");

  const Owned scratch(2, n);
  double* earlier = scratch[0];
  double* distance = scratch[1];
  // Each series has a loop of its own, which the compiler can do several slots at a time.
  const auto fill = [&](double* series, auto value_at) {
    for (Index t = 0; t < n; ++t) series[t] = value_at(t);
  };
  const auto fill_with_mean = [&](double* series, double window, auto value_at) {
    fill(series, [=](Index t) { return clipped(zero_for_nan(value_at(t)), most_weight); });
    moving_mean({series, 1, n, n}, window, {series, 1, n, n});
  };

  for (Index member = 0; member < m; ++member) {
    const double* r = fresh[member];
    const double* of_step = step_errors[member];
    const double* of_lasting = lasting_errors[member];
    const auto wider = [=](Index t) { return greater(of_step[t], of_lasting[t]); };
    const auto limit_of = [&](Statistic statistic) {
      const double threshold = limits[statistic][member];
      return [=](double error) { return greater(threshold * error, least_size); };
    };

    double* spike = levels[kSpike * m + member];
    fill(spike, [=, limit = limit_of(kSpike)](Index t) {
      return zero_for_nan(std::abs(r[t]) / limit(wider(t)));
    });

    double* short_mean = levels[kShort * m + member];
    fill_with_mean(short_mean, short_window,
                   [=, limit = limit_of(kShort)](Index t) { return r[t] / limit(wider(t)); });
    fill(short_mean, [=](Index t) { return std::abs(short_mean[t]); });

    double* long_mean = levels[kLong * m + member];
    fill_with_mean(long_mean, long_window,
                   [=, limit = limit_of(kLong)](Index t) { return r[t] / limit(of_lasting[t]); });
    fill(long_mean, [=](Index t) { return std::abs(long_mean[t]); });

    // A step back towards what the others imply is the end of a fault, and not the start of one.
    double* jump = levels[kJump * m + member];
    find_earlier(r, variances[member], 1, n, earlier);
    fill(jump, [=, limit = limit_of(kJump)](Index t) {
      const double step = zero_for_nan(std::abs(r[t] - earlier[t]) / limit(of_step[t]));
      return std::abs(r[t]) > std::abs(earlier[t]) ? step : 0;
    });

    // Likewise, a shift counts only as far as it has led away from there.
    double* shift = levels[kShift * m + member];
    const auto shift_limit = limit_of(kShift);
    find_earlier(r, variances[member], long_window, n, earlier);
    fill_with_mean(shift, long_window,
                   [=](Index t) { return (r[t] - earlier[t]) / shift_limit(of_lasting[t]); });
    fill_with_mean(distance, long_window, [=](Index t) { return r[t] / shift_limit(of_lasting[t]); });
    fill(shift, [=](Index t) { return lesser(std::abs(shift[t]), std::abs(distance[t])); });

    // Noise is judged by its excess over what is usual. A reading that repeats itself has none.
    double* noise = levels[kNoise * m + member];
    const double* every = residuals[member];
    const double* repeated = repeats[member];
    const double most_noise = usual_noise[0][member] + limits[kNoise][member];
    const double usual_share = usual_noise[0][member] / most_noise;
    find_earlier(every, variances[member], 1, n, earlier);
    fill_with_mean(noise, long_window, [=](Index t) {
      const double step = std::abs(every[t] - earlier[t]);
      const double limit = greater(most_noise * of_step[t], least_size / 2);
      return (repeated[t] > 0 ? 0 : step) / limit - usual_share;
    });
    const double per_excess = 1 / greater(1 - usual_share, 1e-9);
    fill(noise, [=](Index t) { return noise[t] * per_excess; });

    fill(levels[kSudden * m + member], [=](Index t) { return greater(spike[t], jump[t]); });
    fill(levels[kLasting * m + member], [=](Index t) {
      return greater(greater(short_mean[t], long_mean[t]), greater(shift[t], noise[t]));
    });
  }
}
