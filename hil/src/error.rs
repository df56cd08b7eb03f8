//! Why a device gave no usable answer, and what to try.

use std::time::Duration;

use crate::{Url, Wire};

/// Why an exchange failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LinkError {
    /// No answer came in time.
    #[error("no answer within {0:?}")]
    Timeout(Duration),
    /// The device answered that it will not.
    #[error("the device refused: {0}")]
    Refused(String),
    /// The answer made no sense.
    #[error("malformed answer: {0}")]
    Malformed(String),
    /// The request came back on the wire.
    #[error("the adapter echoes what is sent; add echo=true to the URL")]
    Echo,
    /// The port or socket failed.
    #[error("{0}")]
    Transport(String),
    /// The device lacks something that the bench needs.
    #[error("{0}")]
    Unsuited(String),
    /// A setpoint cannot be put on the wire, so none was sent.
    #[error("{point} = {value} does not fit on the wire, so nothing was sent")]
    Unsendable {
        /// Which setpoint.
        point: String,
        /// Its value.
        value: f64,
    },
    /// A setpoint did not read back as it was written.
    #[error("{point} was written as {wrote} and reads back as {read}")]
    NotTaken {
        /// Which setpoint.
        point: String,
        /// What was written.
        wrote: f64,
        /// What the device holds.
        read: f64,
    },
}

impl LinkError {
    pub(crate) fn transport(error: impl std::fmt::Display) -> Self {
        Self::Transport(error.to_string())
    }

    pub(crate) fn malformed(reason: impl std::fmt::Display) -> Self {
        Self::Malformed(reason.to_string())
    }

    /// The error, with what to try for a device at `url`.
    pub fn explain(&self, url: &Url) -> String {
        let is_modbus = url.protocol.is_modbus();
        let hint = match (self, &url.wire) {
            (Self::Timeout(_), Wire::Serial(port)) => {
                let unit = if is_modbus { "the unit address, " } else { "" };
                format!(
                    "check {unit}the baud rate (tried {}), the parity, and that A and B or RX and TX are not swapped",
                    port.baud
                )
            }
            (Self::Malformed(_), Wire::Serial(port)) => {
                format!("check the baud rate (tried {}), the parity and the termination", port.baud)
            }
            (Self::Timeout(_), Wire::Tcp(_)) if is_modbus => {
                "check the unit address: 1, 126, 247 and 255 are common".to_owned()
            }
            (Self::Timeout(_), Wire::Tcp(_)) => {
                "check that the device is running, and the address".to_owned()
            }
            _ => return self.to_string(),
        };
        format!("{self}; {hint}")
    }
}
