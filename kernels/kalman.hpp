// The loops of the Kalman filter and smoother. `model/kalman.py` has their equations and units.
#pragma once

#include "matrix.hpp"

class Filter {
 public:
  // `mean` (2m,) and `covariance` (2m, 2m) are the state, which each step changes in place.
  Filter(Matrix carry, Matrix drift, Matrix noise, Matrix limits, double slow_rate, Matrix mean,
         Matrix covariance)
      : m(carry.rows), carry_(carry), drift_(drift[0]), noise_(noise), limits_(limits[0]),
        rate_(slow_rate), mean_(mean[0]), covariance_(covariance) {
    carry.expect(m, 2 * m);
    drift.expect(1, m);
    noise.expect(m, m);
    limits.expect(1, m);
    mean.expect(1, 2 * m);
    covariance.expect(2 * m, 2 * m);
    for (Index i = 0; i < 2 * m; ++i) {
      for (Index j = 0; j < 2 * m; ++j) is_known_ = is_known_ && covariance[i][j] == 0;
    }
  }

  // Writes the features (3m,), and the weighted innovation and the variance (m,) of each reading.
  void step(const double* row, double* features, double* weighted, double* variances) {
    observed.clear();
    for (Index i = 0; i < m; ++i) {
      if (!std::isnan(row[i])) observed.push_back(i);
    }
    const Index read = observed.size();
    const bool was_certain = is_certain;
    is_certain = is_known_ && read == m;

    for (Index i = 0; i < m; ++i) features[i] = drift_[i] + dot(carry_[i], mean_, 2 * m);
    std::copy_n(mean_, 2 * m, features + m);
    for (Index k = 0; k < read; ++k) innovation_[k] = row[observed[k]] - features[observed[k]];

    if (is_certain) {
      if (!was_certain) find_precision(noise_);
      std::copy_n(row, m, features);
    } else {
      predict_covariance();
      find_precision(feature_covariance);
      update(features);
    }
    const bool is_limited = read < m && limit_variances(features);
    looks_ahead = read < m && !is_limited;

    for (Index i = 0; i < m; ++i) {
      weighted[i] = 0;
      variances[i] = feature_covariance[i][i];
    }
    for (Index k = 0; k < read; ++k) {
      weighted[observed[k]] = dot(precision_[k], innovation_.data(), read);
      variances[observed[k]] = 1 / precision_[k][k];
    }
    advance(features, read == m);
  }

  const Index m;
  // Of the last step. A certain one is a complete row after a known state, and has no covariance.
  std::vector<Index> observed;
  bool is_certain = false;
  bool looks_ahead = false;  // Whether later rows can add to it.
  Owned gain{m, 3 * m};      // A row for each member that was observed.
  Owned feature_covariance{3 * m, 3 * m};

 private:
  // With the state's covariance P, that of the features is [[A P A' + Q, A P], [P A', P]].
  void predict_covariance() {
    const Matrix& joint = feature_covariance;
    for (Index i = 0; i < m; ++i) {
      std::fill_n(joint[i] + m, 2 * m, 0.0);
      for (Index j = 0; j < 2 * m; ++j) {
        if (covariance_[j][j] != 0) add_scaled(joint[i] + m, carry_[i][j], covariance_[j], 2 * m);
      }
      for (Index j = 0; j <= i; ++j) {
        joint[i][j] = joint[j][i] = noise_[i][j] + dot(joint[i] + m, carry_[j], 2 * m);
      }
    }
    for (Index i = 0; i < 2 * m; ++i) {
      for (Index j = 0; j < m; ++j) joint[m + i][j] = joint[j][m + i];
      std::copy_n(covariance_[i], 2 * m, joint[m + i] + m);
    }
  }

  void find_precision(const Matrix& covariance) {
    solver_.factor(covariance, observed);
    solver_.invert(precision_);
  }

  // Conditions on the observed members g: gain = C_gg^-1 C_g, and C loses C_g' gain.
  // Most features are readings, which are then certain, and need no work.
  void update(double* features) {
    const Index read = observed.size();
    for (Index k = 0; k < read; ++k) {
      std::copy_n(feature_covariance[observed[k]], 3 * m, cross_[k]);
      std::copy_n(cross_[k], 3 * m, gain[k]);
    }
    solver_.solve(gain);
    for (Index k = 0; k < read; ++k) add_scaled(features, innovation_[k], gain[k], 3 * m);
    for (Index i : observed) std::fill_n(feature_covariance[i], 3 * m, 0.0);
    for (Index i = 0; i < 3 * m; ++i) {
      double* row = feature_covariance[i];
      if (row[i] == 0) continue;
      for (Index k = 0; k < read; ++k) add_scaled(row, -cross_[k][i], gain[k], i + 1);
      for (Index j : observed) row[j] = 0;
      for (Index j = 0; j < i; ++j) feature_covariance[j][i] = row[j];
    }
  }

  // Brings each member's variance v down to its limit, and returns whether any was over.
  // This is the update by a vague reading at the member's mean, which is 0 here. One with the
  // variance R = v limit / (v - limit) leaves exactly `limit`, and its gain is C_i / (v + R).
  bool limit_variances(double* features) {
    bool was_over = false;
    for (Index i = 0; i < m; ++i) {
      const double variance = feature_covariance[i][i];
      if (!(variance > limits_[i])) continue;
      was_over = true;
      const double weight = (1 - limits_[i] / variance) / variance;
      double* cross = cross_[0];
      std::copy_n(feature_covariance[i], 3 * m, cross);
      add_scaled(features, -weight * features[i], cross, 3 * m);
      for (Index j = 0; j < 3 * m; ++j) {
        add_scaled(feature_covariance[j], -weight * cross[j], cross, 3 * m);
      }
    }
    return was_over;
  }

  // z = G f keeps x_t, and makes s_t = r x_t + (1 - r) s_(t-1).
  void advance(const double* features, bool is_complete) {
    for (Index i = 0; i < m; ++i) {
      mean_[i] = features[i];
      mean_[m + i] = slow(features[i], features[2 * m + i]);
    }
    is_known_ = is_complete;
    if (is_certain) return;
    if (is_complete) {
      for (Index i = 0; i < 2 * m; ++i) std::fill_n(covariance_[i], 2 * m, 0.0);
      return;
    }
    for (Index i = 0; i < m; ++i) {
      const double* of_x = feature_covariance[i];
      const double* of_s = feature_covariance[2 * m + i];
      for (Index j = 0; j < m; ++j) {
        const double x_with_s = slow(of_x[j], of_x[2 * m + j]);
        covariance_[i][j] = of_x[j];
        covariance_[i][m + j] = covariance_[m + j][i] = x_with_s;
        covariance_[m + i][m + j] = slow(x_with_s, slow(of_s[j], of_s[2 * m + j]));
      }
    }
  }

  double slow(double x, double s) const { return rate_ * x + (1 - rate_) * s; }

  const Matrix carry_;
  const double* drift_;
  const Matrix noise_;
  const double* limits_;
  const double rate_;
  double* mean_;
  const Matrix covariance_;
  bool is_known_ = true;
  Solver solver_{m};
  Owned precision_{m, m};
  Owned cross_{m, 3 * m};
  std::vector<double> innovation_ = std::vector<double>(m);
};

// Filters the rows (n, m). `sums` (k, 9 m^2) gets the features' covariances under k `weights`.
// For the smoother, `gains` and `crosses` (n, 3 m^2) get each slot's gain by member and the
// covariance of x with the features, if it `looks_ahead`. Give them no rows to save that.
inline void kalman_forward(Matrix carry, Matrix drift, Matrix noise, Matrix limits,
                           double slow_rate, Matrix mean, Matrix covariance, Matrix rows,
                           Matrix weights, Matrix features, Matrix weighted, Matrix variances,
                           Matrix sums, Matrix gains, Matrix crosses, Matrix looks_ahead) {
  Filter filter(carry, drift, noise, limits, slow_rate, mean, covariance);
  const Index m = filter.m;
  const Index n = rows.rows;
  for (const Matrix& each : {rows, weighted, variances}) each.expect(n, m);
  for (const Matrix& each : {gains, crosses}) each.expect(gains.rows ? n : 0, 3 * m * m);
  weights.expect(n, sums.rows);
  features.expect(n, 3 * m);
  sums.expect(sums.rows, 9 * m * m);
  looks_ahead.expect(1, n);

  for (Index slot = 0; slot < n; ++slot) {
    filter.step(rows[slot], features[slot], weighted[slot], variances[slot]);
    looks_ahead[0][slot] = filter.looks_ahead;
    for (Index k = 0; k < sums.rows && !filter.is_certain; ++k) {
      for (Index i = 0; i < 3 * m; ++i) {
        const double* row = filter.feature_covariance[i];
        if (row[i] != 0) add_scaled(sums[k] + 3 * m * i, weights[slot][k], row, 3 * m);
      }
    }
    if (!gains.rows || !filter.looks_ahead) continue;
    std::copy_n(filter.feature_covariance.data, 3 * m * m, crosses[slot]);
    std::fill_n(gains[slot], 3 * m * m, 0.0);
    for (std::size_t k = 0; k < filter.observed.size(); ++k) {
      std::copy_n(filter.gain[k], 3 * m, gains[slot] + 3 * m * filter.observed[k]);
    }
  }
}

// Bryson and Frazier's backward pass. Changes the filtered `means` (n, m) and the `adjoint` (3m,).
inline void kalman_backward(Matrix step_back, Matrix weighted, Matrix gains, Matrix crosses,
                            Matrix looks_ahead, Matrix means, Matrix adjoint) {
  const Index m = means.columns;
  const Index n = means.rows;
  step_back.expect(3 * m, 3 * m);
  weighted.expect(n, m);
  for (const Matrix& each : {gains, crosses}) each.expect(n, 3 * m * m);
  looks_ahead.expect(1, n);
  adjoint.expect(1, 3 * m);

  double* a = adjoint[0];
  std::vector<double> stepped(3 * m);
  for (Index slot = n - 1; slot >= 0; --slot) {
    if (looks_ahead[0][slot]) {
      for (Index i = 0; i < 3 * m; ++i) stepped[i] = dot(step_back[i], a, 3 * m);
      std::copy(stepped.begin(), stepped.end(), a);
      for (Index i = 0; i < m; ++i) {
        means[slot][i] += dot(crosses[slot] + 3 * m * i, stepped.data(), 3 * m);
        a[i] -= dot(gains[slot] + 3 * m * i, stepped.data(), 3 * m);
      }
    } else {
      std::fill_n(a, 3 * m, 0.0);
    }
    add_scaled(a, 1, weighted[slot], m);
  }
}
