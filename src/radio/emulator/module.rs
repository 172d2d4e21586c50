//! The SoapySDR module of the virtual radios, which is built into the program.

use std::ffi::{CStr, CString, c_char, c_void};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;

/// As in `driver=mynah`.
pub(crate) const DRIVER: &str = "mynah";
const FILE_NAME: &str = "libmynahSupport.so";
const LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/module.so"));

// The soapysdr crate links libSoapySDR but does not wrap its Modules.h.
#[allow(unsafe_code)]
unsafe extern "C" {
    safe fn SoapySDR_loadModules();
    fn SoapySDR_loadModule(path: *const c_char) -> *mut c_char;
    fn SoapySDR_free(pointer: *mut c_void);
}

static CHOSEN_SOCKET: OnceLock<PathBuf> = OnceLock::new();

/// Makes this the socket of the whole process, as `MYNAH_AIR` would.
pub(crate) fn use_socket(path: PathBuf) {
    CHOSEN_SOCKET.get_or_init(|| path);
}

/// The air's socket: as given, else `MYNAH_AIR`, else one of the user's own.
pub(crate) fn socket(given: Option<&Path>) -> PathBuf {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let private =
        || variable("XDG_RUNTIME_DIR").or(variable("HOME")).unwrap_or_else(std::env::temp_dir);
    given
        .map(Path::to_owned)
        .or(CHOSEN_SOCKET.get().cloned())
        .or(variable("MYNAH_AIR"))
        .unwrap_or_else(|| private().join(".mynah-air"))
}

/// Writes the module into a folder, for other programs to load through `SOAPY_SDR_PLUGIN_PATH`.
pub(crate) fn export(folder: &Path) -> Result<PathBuf> {
    let path = folder.join(FILE_NAME);
    AtomicFile::create(&path)?.finish(LIBRARY).map(|()| path)
}

/// Has libSoapySDR load the module, from a private folder that is gone again afterwards.
#[allow(unsafe_code)]
pub(crate) fn load() -> Result<()> {
    static LOADED: Mutex<bool> = Mutex::new(false);
    let mut loaded = LOADED.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    if *loaded {
        return Ok(());
    }
    let folder = tempfile::tempdir().map_err(Error::io("write in", &std::env::temp_dir()))?;
    let path = export(folder.path())?;
    let name = CString::new(path.as_os_str().as_encoded_bytes())
        .map_err(|error| Error::content(&path, error))?;
    // Loading one module by hand turns off the automatic loading of the others.
    SoapySDR_loadModules();
    // SAFETY: `name` is a C string that outlives the call. The result is null or a C string that is
    // ours to free, and it is copied before that.
    let complaint = unsafe {
        let text = SoapySDR_loadModule(name.as_ptr());
        let copy = (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy().into_owned());
        SoapySDR_free(text.cast());
        copy.filter(|text| !text.is_empty())
    };
    *loaded = complaint.is_none();
    complaint.map_or(Ok(()), |complaint| {
        Err(Error::Run(format!("cannot load the virtual radio: {complaint}; set TMPDIR to a folder that may hold programs")))
    })
}
