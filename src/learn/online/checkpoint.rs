//! Saves one end's state, so that it can be resumed. docs/formats.md describes the file.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::envelope;
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, read_bounded, with_suffix};
use crate::model::Learned;

const FORMAT_VERSION: u32 = 1;
const MAX_BYTES: u64 = 32 << 20;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    checkpoint_version: u32,
    state: T,
}

/// The checkpoint that belongs to a result file.
#[derive(Clone, Debug)]
pub(crate) struct Checkpoint(pub PathBuf);

impl Checkpoint {
    pub fn beside(result: &Path, role: &str) -> Self {
        Self(with_suffix(result, &format!(".{role}-checkpoint")))
    }

    pub(super) fn save(&self, state: &impl Serialize, model: &Learned) -> Result<()> {
        let versioned = Versioned { checkpoint_version: FORMAT_VERSION, state };
        AtomicFile::create(&self.0)?.finish(&envelope::seal(&versioned, &model.to_bytes()))
    }

    /// `None` if there is none.
    pub(super) fn load<T: DeserializeOwned>(&self) -> Result<Option<(T, Learned)>> {
        if !self.0.exists() {
            return Ok(None);
        }
        let bytes = read_bounded(&self.0, MAX_BYTES)?;
        let (found, model): (Versioned<serde_json::Value>, _) =
            envelope::open(&bytes).map_err(|why| self.damaged(why))?;
        if found.checkpoint_version != FORMAT_VERSION {
            return Err(Error::content(
                &self.0,
                format!("its format is version {}; upgrade Mynah", found.checkpoint_version),
            ));
        }
        let state = serde_json::from_value(found.state).map_err(|why| self.damaged(why))?;
        Ok(Some((state, Learned::from_bytes(model).map_err(|why| self.damaged(why))?)))
    }

    pub(super) fn damaged(&self, why: impl std::fmt::Display) -> Error {
        Error::content(&self.0, format!("not a whole checkpoint ({why}); delete it to start again"))
    }

    /// Once the result is saved. A checkpoint that stays is harmless.
    pub fn remove(&self) {
        let _ = std::fs::remove_file(&self.0);
    }
}
