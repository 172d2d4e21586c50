//! The folder of an experiment's results, which holds a folder for each run and in that one for each node.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::plan::{Origin, Plan, Run, Task};
use super::record::{FORMAT_VERSION, Record};
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, read_bounded, sha256};
use crate::base::rng::Rng;

/// It marks the folder as Mynah's, and is locked while an experiment runs.
const LOCK: &str = ".mynah-run";
const RECORD: &str = "record.json";
const OWN_NAMES: [&str; 6] =
    ["runs", "plots", "results.csv", "report.html", "run.json", "experiment.toml"];
const MOST_RECORD_BYTES: u64 = 256 << 20;

pub(crate) struct Store {
    pub(super) folder: PathBuf,
    _lock: File,
}

pub(super) fn make_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(Error::io("make", path))
}

/// A file, and the other half of it if it is one of a SigMF pair.
fn with_partner(name: &str, path: &Path) -> Vec<(String, PathBuf)> {
    let is_pair = path.extension().is_some_and(|end| end == "sigmf-meta" || end == "sigmf-data");
    let half = |end| {
        (
            Path::new(name).with_extension(end).to_string_lossy().into_owned(),
            path.with_extension(end),
        )
    };
    if is_pair {
        ["sigmf-meta", "sigmf-data"].map(half).into()
    } else {
        vec![(name.to_owned(), path.to_owned())]
    }
}

impl Store {
    /// `folder` is a whole path.
    pub fn open(folder: &Path) -> Result<Self> {
        make_folder(folder)?;
        let path = folder.join(LOCK);
        if let Some(name) =
            OWN_NAMES.iter().find(|name| !path.exists() && folder.join(name).exists())
        {
            let problem =
                format!("it holds {name}, which no experiment has written; give another --out");
            return Err(Error::content(folder, problem));
        }
        let lock = File::create(&path).map_err(Error::io("write", &path))?;
        let busy = |_| {
            Error::content(
                folder,
                "another `mynah run` is writing there; wait for it, or give another --out",
            )
        };
        lock.try_lock().map_err(busy)?;
        Ok(Self { folder: folder.to_owned(), _lock: lock })
    }

    pub(super) fn folder_of(&self, run: &Run) -> PathBuf {
        self.folder.join("runs").join(&run.name)
    }

    /// Each file that a `task` reads: its name in the node's folder, and where it lies. `true` if it is the user's.
    pub(super) fn inputs(&self, plan: &Plan, task: &Task) -> Result<Vec<(String, PathBuf, bool)>> {
        let mut files = Vec::new();
        for (name, origin) in &task.inputs {
            let path = match origin {
                Origin::Given(path) => path.clone(),
                Origin::Random(bytes) => self.random_file(name, *bytes)?,
                Origin::Made { run, node } => {
                    self.folder_of(&plan.runs[*run]).join(node).join(name)
                }
            };
            let is_given = matches!(origin, Origin::Given(_));
            files.extend(
                with_partner(name, &path).into_iter().map(|(name, path)| (name, path, is_given)),
            );
        }
        Ok(files)
    }

    /// Why a `run` cannot be done, if an earlier one has not left a file that it reads.
    pub(super) fn lack(&self, plan: &Plan, run: &Run) -> Option<String> {
        run.tasks.iter().flat_map(|task| &task.inputs).find_map(|(name, origin)| {
            let Origin::Made { run, node } = origin else { return None };
            let maker = &plan.runs[*run];
            (!self.folder_of(maker).join(node).join(name).exists())
                .then(|| format!("not run, since {} has left no whole {name}", maker.name))
        })
    }

    /// The bytes depend only on the name and the length.
    fn random_file(&self, name: &str, bytes: u64) -> Result<PathBuf> {
        let folder = self.folder.join("runs/.random");
        let path = folder.join(name);
        if !path.metadata().is_ok_and(|found| found.len() == bytes) {
            make_folder(&folder)?;
            let mut rng = Rng::new(
                name.bytes().fold(1, |seed, byte| Rng::stream(seed, byte.into()).next_u64()),
            );
            let mut file = AtomicFile::create(&path)?;
            for done in (0..bytes).step_by(1 << 20) {
                let piece = rng.bytes((bytes - done).min(1 << 20) as usize);
                file.file().write_all(&piece).map_err(Error::io("write", &path))?;
            }
            file.commit()?;
        }
        Ok(path)
    }

    /// See [`Record::key`].
    pub(super) fn key(&self, plan: &Plan, run: &Run) -> Result<String> {
        let mut digest =
            Sha256::new_with_prefix(format!("{} {:?}", env!("CARGO_PKG_VERSION"), run.air));
        for task in &run.tasks {
            digest.update(format!(
                "{} {:?} {:?}",
                task.node,
                task.host.as_ref().map(|host| &host.name),
                task.words
            ));
            for (_, path, _) in self.inputs(plan, task)? {
                digest.update(sha256(&path)?);
            }
        }
        Ok(format!("{:x}", digest.finalize()))
    }

    /// The record of a run that has finished with this `key`, and whose files are still as it left them.
    pub(super) fn finished(&self, run: &Run, key: &str) -> Option<Record> {
        let folder = self.folder_of(run);
        let record: Record =
            serde_json::from_slice(&read_bounded(&folder.join(RECORD), MOST_RECORD_BYTES).ok()?)
                .ok()?;
        let mut files = record
            .nodes
            .iter()
            .flat_map(|own| own.outputs.iter().map(move |file| (&own.node, file)));
        let is_whole = files.all(|(node, (name, digest))| {
            sha256(&folder.join(node).join(name)).is_ok_and(|own| own == *digest)
        });
        (is_whole && record.key == key && record.format_version == FORMAT_VERSION).then_some(record)
    }

    /// Gives a run an empty folder. One that had finished is moved to `superseded`, and any other is removed.
    pub(super) fn clear(&self, run: &Run) -> Result<PathBuf> {
        let (folder, aside) = (self.folder_of(run), self.folder.join("superseded"));
        if folder.join(RECORD).exists() {
            make_folder(&aside)?;
            let mut names = (1..).map(|number| aside.join(format!("{}.{number}", run.name)));
            let free = names.find(|path| !path.exists()).expect("there is no end to them");
            fs::rename(&folder, free).map_err(Error::io("move", &folder))?;
        } else if folder.exists() {
            fs::remove_dir_all(&folder).map_err(Error::io("clear", &folder))?;
        }
        make_folder(&folder).map(|()| folder)
    }

    pub(super) fn save(&self, run: &Run, record: &Record) -> Result<()> {
        let text = serde_json::to_vec(record).map_err(|error| Error::Run(error.to_string()))?;
        AtomicFile::create(&self.folder_of(run).join(RECORD))?.finish(&text)
    }
}
