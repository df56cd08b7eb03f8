//! An inverter's losses.

/// Loss in kW: `standby_kw + per_kva2 (S / V)^2`, with S in kVA and V in per unit.
#[derive(Clone, Copy, Debug, Default)]
pub struct InverterLoss {
    /// The loss at no load.
    pub standby_kw: f64,
    /// The coefficient of the current's square.
    pub per_kva2: f64,
}

impl InverterLoss {
    /// Fits the efficiencies at the rated DC power and at a fifth of it.
    /// Returns `None` if they need a negative loss.
    pub fn fit(rated_kw: f64, at_full: f64, at_fifth: f64) -> Option<Self> {
        let r = ((1.0 - at_full) - 0.2 * (1.0 - at_fifth)) / (at_full.powi(2) - (0.2 * at_fifth).powi(2));
        let k = 1.0 - at_full - r * at_full.powi(2);
        (r >= 0.0 && k >= 0.0).then(|| Self { standby_kw: k * rated_kw, per_kva2: r / rated_kw })
    }

    /// The DC power behind a balanced terminal power.
    pub fn source_kw(&self, p_kw: f64, q_kvar: f64, v_pu: f64) -> f64 {
        p_kw + self.standby_kw + self.per_kva2 * (p_kw * p_kw + q_kvar * q_kvar) / (v_pu * v_pu)
    }

    /// The inverse of [`Self::source_kw`].
    pub fn terminal_kw(&self, source_kw: f64, q_kvar: f64, v_pu: f64) -> f64 {
        let a = self.per_kva2 / (v_pu * v_pu);
        let c = self.standby_kw + a * q_kvar * q_kvar - source_kw;
        -2.0 * c / (1.0 + (1.0 - 4.0 * a * c).max(0.0).sqrt())
    }

    /// The terminal powers that keep the DC side within `limits_kw`.
    pub(crate) fn terminal_limits_kw(&self, limits_kw: (f64, f64), q_kvar: f64, v_pu: f64) -> (f64, f64) {
        (self.terminal_kw(limits_kw.0, q_kvar, v_pu), self.terminal_kw(limits_kw.1, q_kvar, v_pu))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_returns_its_two_efficiencies() {
        let loss = InverterLoss::fit(600.0, 0.91, 0.95).unwrap();
        assert!((loss.terminal_kw(600.0, 0.0, 1.0) - 546.0).abs() < 1e-9);
        assert!((loss.terminal_kw(120.0, 0.0, 1.0) - 114.0).abs() < 1e-9);
    }

    #[test]
    fn terminal_power_inverts_source_power() {
        let loss = InverterLoss::fit(600.0, 0.91, 0.95).unwrap();
        let source_kw = loss.source_kw(-310.0, 120.0, 0.96);
        assert!((loss.terminal_kw(source_kw, 120.0, 0.96) + 310.0).abs() < 1e-9);
    }

    #[test]
    fn efficiencies_that_need_a_negative_loss_do_not_fit() {
        assert!(InverterLoss::fit(600.0, 0.80, 0.999).is_none());
    }
}
