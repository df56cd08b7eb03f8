//! Inverters: their losses, and grid-following and grid-forming control, settled.

use super::Coupling;
use crate::flow::{Balance, Response};
use crate::phasor::{Abc, Block, Complex, POSITIVE, ZERO, from_sequences, magnitude, positive, power};
use crate::unit::{Drive, Setpoint, Terminal};

/// A grid-following inverter's current fades out between these voltages (momentary cessation).
const CESSATION_PU: (f64, f64) = (0.4, 0.5);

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
    pub fn terminal_limits_kw(&self, limits_kw: (f64, f64), q_kvar: f64, v_pu: f64) -> (f64, f64) {
        (self.terminal_kw(limits_kw.0, q_kvar, v_pu), self.terminal_kw(limits_kw.1, q_kvar, v_pu))
    }

    fn source_pu(&self, v: &Abc, i: &Abc, kva: f64) -> f64 {
        power(v, i).re + self.standby_kw / kva + self.per_kva2 * kva * i.norm_squared() / 3.0
    }
}

/// An inverter.
#[derive(Clone, Debug)]
pub struct InverterSpec {
    /// Its losses.
    pub loss: InverterLoss,
    /// The most current that a grid-following inverter gives.
    pub current_limit_pu: f64,
    /// The neutral's current rating, or `None` for three wires.
    pub neutral_pu: Option<f64>,
    /// Grid-forming control, or `None` for grid-following.
    pub forming: Option<FormingSpec>,
}

/// Droop control behind a coupling impedance, per unit on the unit's kVA.
#[derive(Clone, Debug)]
pub struct FormingSpec {
    /// The fall in frequency for 1 pu more power.
    pub droop: f64,
    /// The fall in internal voltage for 1 pu more reactive power.
    pub q_droop: f64,
    /// The impedance between the internal voltage and the terminals.
    pub z: Complex,
}

impl InverterSpec {
    /// What a grid-forming inverter's impedance draws from the zero and the negative sequence.
    pub fn unbalance_admittance(&self) -> Block {
        let y = self.forming.as_ref().map_or(ZERO, |forming| forming.z.inv());
        from_sequences(self.neutral_pu.map_or(ZERO, |_| y), ZERO, y)
    }

    /// The terminal power in kW + j kvar with which a grid-following inverter of `kva` answers a
    /// setpoint: within its source's limits and its own current limit, reactive power first.
    pub fn follow(&self, kva: f64, set_kva: Complex, limits_kw: (f64, f64), v_pu: f64) -> Complex {
        let most_kva = self.current_limit_pu * kva * v_pu;
        let q_kvar = set_kva.im.clamp(-most_kva, most_kva);
        let most_kw = (most_kva * most_kva - q_kvar * q_kvar).sqrt();
        let (low_kw, high_kw) = self.loss.terminal_limits_kw(limits_kw, q_kvar, v_pu);
        Complex::new(set_kva.re.min(high_kw).max(low_kw).min(most_kw).max(-most_kw), q_kvar)
    }
}

pub(super) fn build(spec: &InverterSpec, kva: f64) -> Box<dyn Coupling> {
    match &spec.forming {
        None => Box::new(Following { spec: spec.clone(), kva, drive: Drive::default() }),
        Some(forming) => Box::new(Forming {
            spec: forming.clone(),
            loss: spec.loss,
            kva,
            y_unbalance: spec.unbalance_admittance(),
            setpoint: None,
            p_set: 0.0,
            limits: (0.0, 0.0),
            v_ref: 0.0,
            settled: false,
        }),
    }
}

/// Injects balanced currents.
struct Following {
    spec: InverterSpec,
    kva: f64,
    drive: Drive,
}

impl Coupling for Following {
    fn prepare(&mut self, drive: &Drive, _last: &Terminal) {
        self.drive = *drive;
    }

    fn response(&self) -> Response {
        let Drive { setpoint, limits_kw, reading_kva } = self.drive;
        let kw = if reading_kva.is_some() { 0.0 } else { setpoint.p_kw.clamp(limits_kw.0, limits_kw.1) };
        Response::Follows { kw }
    }

    fn current(&self, v: &Abc, _own: Complex, balance: &Balance) -> Abc {
        let v1 = positive(v);
        let v_pu = magnitude(v1);
        if v_pu <= CESSATION_PU.0 {
            return Abc::zeros();
        }
        let Drive { setpoint, limits_kw, reading_kva } = self.drive;
        let kva = reading_kva.unwrap_or_else(|| {
            let set_kva = Complex::new(setpoint.p_kw, setpoint.q_kvar);
            let kva = self.spec.follow(self.kva, set_kva, limits_kw, v_pu);
            // Only the part that the source drives can give way; the losses stay.
            let idle_kw = self.spec.loss.terminal_kw(0.0, kva.im, v_pu);
            let share = if kva.re > idle_kw { balance.generation } else { balance.charging };
            Complex::new(kva.re - (1.0 - share) * (kva.re - idle_kw), kva.im)
        });
        let fade = ((v_pu - CESSATION_PU.0) / (CESSATION_PU.1 - CESSATION_PU.0)).min(1.0);
        POSITIVE * (kva.conj() * v1 * (fade / (self.kva * v_pu * v_pu)))
    }

    fn source_pu(&self, v: &Abc, own: Complex, balance: &Balance) -> f64 {
        self.spec.loss.source_pu(v, &self.current(v, own, balance), self.kva)
    }
}

/// A balanced voltage behind an impedance, with frequency and voltage droop.
struct Forming {
    spec: FormingSpec,
    loss: InverterLoss,
    kva: f64,
    y_unbalance: Block,
    setpoint: Option<Setpoint>,
    p_set: f64,
    limits: (f64, f64),
    v_ref: f64,
    /// Until the first solution the voltage setpoint holds at the terminals.
    settled: bool,
}

impl Forming {
    /// What the voltage droop holds constant: `|E| + mq Q`.
    fn sensed_voltage(&self, v1: Complex, i1: Complex) -> f64 {
        let behind = if self.settled { self.spec.z * i1 } else { ZERO };
        magnitude(v1 + behind) + self.spec.q_droop * (v1 * i1.conj()).im
    }
}

impl Coupling for Forming {
    fn prepare(&mut self, drive: &Drive, last: &Terminal) {
        // The losses at the limits are those of the last solution's voltage and reactive power.
        let v_pu = if last.v_pu > CESSATION_PU.1 { last.v_pu } else { 1.0 };
        let (low_kw, high_kw) = self.loss.terminal_limits_kw(drive.limits_kw, last.kva.im, v_pu);
        self.limits = (low_kw / self.kva, high_kw / self.kva);
        let Setpoint { p_kw, q_kvar, v_pu } = drive.setpoint;
        self.p_set = (p_kw / self.kva).min(self.limits.1).max(self.limits.0);
        if self.setpoint.replace(drive.setpoint) != Some(drive.setpoint) {
            let v1 = Complex::from(v_pu.max(0.1));
            self.v_ref = self.sensed_voltage(v1, Complex::new(self.p_set, -q_kvar / self.kva) / v1);
        }
    }

    fn response(&self) -> Response {
        Response::Droop {
            kw_per_speed: self.kva / self.spec.droop,
            set_kw: self.p_set * self.kva,
            limits_kw: (self.limits.0 * self.kva, self.limits.1 * self.kva),
            isochronous_kva: None,
        }
    }

    fn current(&self, v: &Abc, own: Complex, _balance: &Balance) -> Abc {
        POSITIVE * own - self.y_unbalance * v
    }

    fn mismatch(&self, v: &Abc, own: Complex, balance: &Balance) -> Complex {
        let wanted = self.p_set + (1.0 - balance.speed) / self.spec.droop;
        Complex::new(
            power(v, &self.current(v, own, balance)).re - wanted.min(self.limits.1).max(self.limits.0),
            self.sensed_voltage(positive(v), own) - self.v_ref,
        )
    }

    fn source_pu(&self, v: &Abc, own: Complex, balance: &Balance) -> f64 {
        self.loss.source_pu(v, &self.current(v, own, balance), self.kva)
    }

    fn settle(&mut self, v: &Abc, own: Complex, _balance: &Balance) {
        self.settled = true;
        let v1 = positive(v);
        self.v_ref += magnitude(v1 + self.spec.z * own) - magnitude(v1);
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
