// Running figures of series, for `regression/running.py`. Time runs along the rows.
#pragma once

#include "matrix.hpp"

// The mean of the last `window` slots, in which a NaN counts as 0. `means` may be the series.
inline void moving_mean(Matrix series, double window, Matrix means) {
  means.expect(series.rows, series.columns);
  const Index lag = std::max(window, 1.0);
  for (Index row = 0; row < series.rows; ++row) {
    double* sums = means[row];
    double sum = 0;
    for (Index slot = 0; slot < series.columns; ++slot) {
      sum += zero_for_nan(series[row][slot]);
      sums[slot] = sum;
    }
    for (Index slot = series.columns - 1; slot >= lag; --slot) sums[slot] -= sums[slot - lag];
    for (Index slot = 0; slot < series.columns; ++slot) sums[slot] /= window;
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
