// Running figures of series, for `watchdog/regression/running.py`. Time runs along the rows.
#pragma once

#include <numeric>

#include "matrix.hpp"

// The mean of the last `window` slots, in which a NaN counts as 0. `means` may be the series.
inline void moving_mean(Matrix series, double window, Matrix means) {
  const Index n = series.columns;
  means.expect(series.rows, n);
  const Index lag = std::min<Index>(std::max(window, 1.0), n);
  std::vector<double> sums(n);
  for (Index row = 0; row < series.rows; ++row) {
    const double* values = series[row];
    // Two slots at a time, since each addition to the sum has to wait for the one before.
    double sum = 0;
    for (Index t = 0; t + 1 < n; t += 2) {
      sums[t] = sum + zero_for_nan(values[t]);
      sum += zero_for_nan(values[t]) + zero_for_nan(values[t + 1]);
      sums[t + 1] = sum;
    }
    if (n % 2) sums[n - 1] = sum + zero_for_nan(values[n - 1]);
    double* mean = means[row];
    for (Index t = 0; t < lag; ++t) mean[t] = sums[t] / window;
    for (Index t = lag; t < n; ++t) mean[t] = (sums[t] - sums[t - lag]) / window;
  }
}

// Row i of `sums` (m, n) gets the sum of weights[i][j] series[rows[i][j]].
inline void weighted_rows(Matrix weights, Matrix rows, Matrix series, Matrix sums) {
  const Index n = series.columns;
  rows.expect(weights.rows, weights.columns);
  sums.expect(weights.rows, n);
  for (Index i = 0; i < weights.rows; ++i) {
    std::fill_n(sums[i], n, 0.0);
    for (Index j = 0; j < weights.columns; ++j) {
      if (weights[i][j] != 0) add_scaled(sums[i], weights[i][j], series.part(rows[i][j], 1, n)[0], n);
    }
  }
}

// The mean (m,) of the slots that have a value, and 0 if none has.
inline void means_of(Matrix series, Matrix means) {
  means.expect(1, series.rows);
  // Several sums, which the compiler can add to at once.
  constexpr Index kLanes = 8;
  for (Index row = 0; row < series.rows; ++row) {
    double sums[kLanes] = {}, counts[kLanes] = {};
    const auto add = [&](Index lane, double value) {
      sums[lane] += zero_for_nan(value);
      counts[lane] += std::isnan(value) ? 0 : 1;
    };
    Index t = 0;
    for (; t + kLanes <= series.columns; t += kLanes) {
      for (Index lane = 0; lane < kLanes; ++lane) add(lane, series[row][t + lane]);
    }
    for (; t < series.columns; ++t) add(0, series[row][t]);
    const double count = std::accumulate(counts, counts + kLanes, 0.0);
    means[0][row] = std::accumulate(sums, sums + kLanes, 0.0) / greater(count, 1);
  }
}

// For `model/slow_mean.py`: s_t = (1 - rate) s_(t-1) + rate x_t, from s = `start`.
inline void exponential_means(Matrix values, double rate, double start, Matrix means) {
  values.expect(1, values.columns);
  means.expect(1, values.columns);
  double mean = start;
  for (Index t = 0; t < values.columns; ++t) {
    mean = (1 - rate) * mean + rate * values[0][t];
    means[0][t] = mean;
  }
}

// For `watchdog/baseline.py`. `offsets` (m, n) gets the readings less `centres` (m,) and less what is
// `expected` of them in `units` (m,), the short way round where there are `turns` (m,). `scaled` gets
// the same in units, and within `furthest`. Give `expected` no columns to expect the centres.
inline void offsets_from(Matrix readings, Matrix centres, Matrix units, Matrix turns,
                         Matrix expected, double furthest, Matrix offsets, Matrix scaled) {
  const Index m = readings.rows;
  const Index n = readings.columns;
  for (const Matrix& each : {centres, units, turns}) each.expect(1, m);
  for (const Matrix& each : {offsets, scaled}) each.expect(m, n);
  expected.expect(m, expected.columns ? n : 0);
  for (Index member = 0; member < m; ++member) {
    const double centre = centres[0][member];
    const double unit = units[0][member] > 0 ? units[0][member] : NAN;
    const double turn = turns[0][member];
    double* offset = offsets[member];
    for (Index t = 0; t < n; ++t) offset[t] = readings[member][t] - centre;
    add_scaled(offset, -unit, expected[member], expected.columns);
    for (Index t = 0; turn != 0 && t < n; ++t) offset[t] -= turn * std::nearbyint(offset[t] / turn);
    for (Index t = 0; t < n; ++t) scaled[member][t] = clipped(offset[t] / unit, furthest);
  }
}

// For each slot: the latest reading, how often it has repeated, and the slots since. The first
// column of each result must hold those before the series, which has one column less.
inline void runs_of_readings(Matrix series, Matrix latest, Matrix repeats, Matrix gaps) {
  for (const Matrix& each : {latest, repeats, gaps}) each.expect(series.rows, series.columns + 1);
  for (Index row = 0; row < series.rows; ++row) {
    for (Index slot = 0; slot < series.columns; ++slot) {
      const double reading = series[row][slot];
      const double before = latest[row][slot];
      const bool is_missing = std::isnan(reading);
      const double repeated = reading == before ? repeats[row][slot] + 1 : 0;
      latest[row][slot + 1] = is_missing ? before : reading;
      repeats[row][slot + 1] = is_missing ? repeats[row][slot] : repeated;
      gaps[row][slot + 1] = is_missing ? gaps[row][slot] + 1 : 0;
    }
  }
}
