// Regressions on series with gaps, for `watchdog/regression/`. Time runs along the rows.
#pragma once

#include <string>
#include <unordered_map>

#include "matrix.hpp"
#include "series.hpp"

// What has been worked out for each pattern of gaps. It starts afresh when it grows large.
template <class Value>
class ByPattern {
 public:
  // `work_out` gets those of the `rows` of the series that have a value in this slot.
  template <class Function>
  const Value& at(const Matrix& series, const std::vector<Index>& rows, Index slot,
                  Function work_out) {
    key_.assign((rows.size() + 7) / 8, 0);
    for (std::size_t i = 0; i < rows.size(); ++i) {
      key_[i / 8] |= std::isnan(series[rows[i]][slot]) << i % 8;
    }
    if (last_ && last_->first == key_) return last_->second;
    auto found = known_.find(key_);
    if (found == known_.end()) {
      std::vector<Index> present;
      for (Index row : rows) {
        if (!std::isnan(series[row][slot])) present.push_back(row);
      }
      if (known_.size() * rows.size() * rows.size() > kMostNumbers) known_.clear();
      found = known_.emplace(key_, work_out(present)).first;
    }
    last_ = &*found;
    return found->second;
  }

 private:
  static constexpr std::size_t kMostNumbers = 1 << 21;  // 16 MB
  std::unordered_map<std::string, Value> known_;
  const std::pair<const std::string, Value>* last_ = nullptr;
  std::string key_;
};

inline std::vector<Index> nonzero(const double* mask, Index size) {
  std::vector<Index> found;
  for (Index i = 0; i < size; ++i) {
    if (mask[i] != 0) found.push_back(i);
  }
  return found;
}

// One neighbourhood of a stack: its first member and its first feature, and how many it has of each.
struct Block {
  Index member, m, feature, f;
};

// `starts` (k + 1, 2) has each neighbourhood's first member and feature, and then the totals.
inline std::vector<Block> blocks_of(Matrix starts) {
  starts.expect(starts.rows, 2);
  std::vector<Block> blocks;
  for (Index k = 0; k + 1 < starts.rows; ++k) {
    const Index member = starts[k][0];
    const Index feature = starts[k][1];
    blocks.push_back({member, Index(starts[k + 1][0]) - member, feature, Index(starts[k + 1][1]) - feature});
  }
  return blocks;
}

// One member's regression on the features that are present.
struct Fallback {
  std::vector<Index> present;
  std::vector<double> slopes;
  double variance;
  double reliance;
};

// Each member's value b' x from the centred features (f, n), by its `slopes` on those that it
// `uses`. Where one of them is missing, b = C_xx^-1 C_xy is solved for the `fallbacks` that are not.
// Those slots get their own `variances`, and as `factors` the greatest `reliance` on a missing reading.
inline void regress_block(Matrix centred, Matrix covariance, Matrix slopes, Matrix uses,
                          Matrix fallbacks, Matrix reliance, Matrix values, Matrix variances,
                          Matrix factors) {
  const Index f = centred.rows;
  const Index n = centred.columns;
  const Index m = std::min(values.rows, f);
  covariance.expect(f, f);
  for (const Matrix& each : {slopes, uses, fallbacks}) each.expect(m, f);
  reliance.expect(m, m);
  for (const Matrix& each : {values, variances, factors}) each.expect(m, n);

  Solver solver(f);
  for (Index member = 0; member < m; ++member) {
    double* value = values[member];
    std::fill_n(value, n, 0.0);
    for (Index k : nonzero(uses[member], f)) add_scaled(value, slopes[member][k], centred[k], n);

    const std::vector<Index> usable = nonzero(fallbacks[member], f);
    const auto solved = [&](const std::vector<Index>& present) {
      const Index size = present.size();
      std::vector<double> cross;
      for (Index k : present) cross.push_back(covariance[member][k]);
      Fallback found{present, cross, covariance[member][member], 1};
      solver.factor(covariance, present);
      solver.solve({found.slopes.data(), size, 1, 1});
      found.variance -= dot(found.slopes.data(), cross.data(), size);
      // An input counts as lost when its reading is, and not for a gap in its past.
      for (Index k : usable) {
        const bool is_lost = k < m && !std::binary_search(present.begin(), present.end(), k);
        if (is_lost) found.reliance = std::max(found.reliance, reliance[member][k]);
      }
      return found;
    };
    ByPattern<Fallback> known;
    for (Index slot = 0; slot < n; ++slot) {
      if (!std::isnan(value[slot])) continue;
      const Fallback& fallback = known.at(centred, usable, slot, solved);
      value[slot] = 0;
      for (std::size_t k = 0; k < fallback.present.size(); ++k) {
        value[slot] += fallback.slopes[k] * centred[fallback.present[k]][slot];
      }
      variances[member][slot] = fallback.variance;
      factors[member][slot] = fallback.reliance;
    }
  }
}

// For a stack. A neighbourhood's matrices stand in its rows, from the first column on.
inline void regress(Matrix starts, Matrix centred, Matrix covariance, Matrix slopes, Matrix uses,
                    Matrix fallbacks, Matrix reliance, Matrix values, Matrix variances,
                    Matrix factors) {
  const Index n = centred.columns;
  for (const auto& [member, m, feature, f] : blocks_of(starts)) {
    regress_block(centred.part(feature, f, n), covariance.part(feature, f, f),
                  slopes.part(member, m, f), uses.part(member, m, f), fallbacks.part(member, m, f),
                  reliance.part(member, m, m), values.part(member, m, n),
                  variances.part(member, m, n), factors.part(member, m, n));
  }
}

// The most slots that are taken at once, which fit a processor's first cache.
constexpr Index kRun = 128;

// How many of the first values are missing if the very first is, or else are not.
inline Index alike(const double* values, Index most) {
  Index count = 1;
  while (count < most && std::isnan(values[count]) == std::isnan(values[0])) ++count;
  return count;
}

// `Regressions._novelty`, for the centred features (f, n) whose first m are the readings. Each member
// that is `related` (m,) gets the squared Mahalanobis distance of the others that have a value. That
// is the distance of all, less the square of its own standardised residual.
inline void novelty_of_block(Matrix centred, Matrix covariance, Matrix related, double freedom,
                             double most, Matrix factors) {
  const Index m = std::min(factors.rows, centred.rows);
  const Index n = centred.columns;
  covariance.expect(centred.rows, centred.rows);
  related.expect(1, m);
  factors.expect(m, n);
  for (Index member = 0; member < m; ++member) std::fill_n(factors[member], n, 1.0);

  const std::vector<Index> all = nonzero(related[0], m);
  const Index r = all.size();
  Solver solver(r);
  const auto inverted = [&](const std::vector<Index>& present) {
    const Index size = present.size();
    std::vector<double> precision(size * size);
    solver.factor(covariance, present);
    solver.invert({precision.data(), size, size, size});
    return std::pair(present, precision);
  };
  ByPattern<std::pair<std::vector<Index>, std::vector<double>>> known;
  const Owned weighted(r, std::min(n, kRun));
  std::vector<double> distances(kRun);
  // A run of slots with the same gaps at a time, which the compiler can do several slots of at once.
  for (Index first = 0, count; first < n; first += count) {
    const auto& [present, precision] = known.at(centred, all, first, inverted);
    const Index size = present.size();
    count = std::min(n - first, kRun);
    for (Index member : all) count = alike(centred[member] + first, count);

    std::fill_n(distances.data(), count, 0.0);
    for (Index k = 0; k < size; ++k) {
      std::fill_n(weighted[k], count, 0.0);
      for (Index j = 0; j < size; ++j) {
        add_scaled(weighted[k], precision[k * size + j], centred[present[j]] + first, count);
      }
      const double* read = centred[present[k]] + first;
      for (Index t = 0; t < count; ++t) distances[t] += weighted[k][t] * read[t];
    }
    for (Index member : all) {
      double* factor = factors[member] + first;
      for (Index t = 0; t < count; ++t) factor[t] = (freedom + distances[t]) / (freedom + size);
    }
    for (Index k = 0; k < size; ++k) {
      double* factor = factors[present[k]] + first;
      for (Index t = 0; t < count; ++t) {
        const double own = weighted[k][t] * weighted[k][t] / precision[k * size + k];
        factor[t] = (freedom + distances[t] - own) / (freedom + size - 1);
      }
    }
  }
  for (Index member : all) {
    double* factor = factors[member];
    for (Index t = 0; t < n; ++t) factor[t] = std::sqrt(lesser(greater(factor[t], 1), most * most));
  }
}

// For a stack, as in `regress`.
inline void novelty(Matrix starts, Matrix centred, Matrix covariance, Matrix related, double freedom,
                    double most, Matrix factors) {
  const Index n = centred.columns;
  related.expect(1, factors.rows);
  for (const auto& [member, m, feature, f] : blocks_of(starts)) {
    const Matrix own_factors = factors.part(member, m, n);
    const Matrix own_related{related[0] + member, 1, m, m};
    novelty_of_block(centred.part(feature, f, n), covariance.part(feature, f, f), own_related,
                     freedom, most, own_factors);
  }
}

// `Features.of`. Each of the f features has a column in `recipes` (4, f): its member, and the lag
// of its change, or the centre and the width of its curve. With neither it is the reading itself.
inline void features(Matrix readings, Matrix recipes, Matrix found) {
  const Index n = readings.columns;
  recipes.expect(4, found.rows);
  found.expect(found.rows, n);
  for (Index k = 0; k < found.rows; ++k) {
    const double member = recipes[0][k];
    const Index lag = std::min<Index>(recipes[1][k], n);
    const double centre = recipes[2][k];
    const double width = recipes[3][k];
    if (!(member >= 0 && member < readings.rows) || lag < 0) {
      throw std::invalid_argument("a feature is of no member");
    }
    const double* reading = readings[Index(member)];
    double* feature = found[k];
    if (lag) {
      std::fill_n(feature, lag, NAN);
      for (Index t = lag; t < n; ++t) feature[t] = reading[t] - reading[t - lag];
    } else if (width > 0) {
      // tanh, in a third of the time that the library's takes.
      for (Index t = 0; t < n; ++t) feature[t] = 1 - 2 / (std::exp(2 * (reading[t] - centre) / width) + 1);
    } else {
      std::copy_n(reading, n, feature);
    }
  }
}

// The terms (1 + 3m, n) of `features.situation`, for readings (m, n). A missing one gives zeros.
inline void situation(Matrix readings, double window, double rest_width, Matrix terms) {
  const Index m = readings.rows;
  const Index n = readings.columns;
  terms.expect(1 + 3 * m, n);
  std::fill_n(terms[0], n, 1.0);
  std::vector<double> steps(n);
  for (Index member = 0; member < m; ++member) {
    const double* reading = readings[member];
    double* distance = terms[1 + member];
    double* at_rest = terms[1 + 2 * m + member];
    for (Index slot = 0; slot < n; ++slot) {
      const double size = std::abs(reading[slot]);
      distance[slot] = zero_for_nan(size);
      at_rest[slot] = size < rest_width ? 1 - size / rest_width : 0;
    }
    for (Index slot = 1; slot < n; ++slot) steps[slot] = std::abs(reading[slot] - reading[slot - 1]);
    moving_mean({steps.data(), 1, n, n}, window, {terms[1 + m + member], 1, n, n});
  }
}
