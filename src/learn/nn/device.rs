//! Where a trainer's tensors live.

use burn::tensor::Device;

use crate::base::error::{Error, Result};

/// The CPU or a GPU. It keeps burn's device type inside `learn`.
#[derive(Clone, Debug)]
pub(crate) struct Compute(pub(crate) Device);

pub(crate) fn is_cpu(device: &Device) -> bool {
    *device == Compute::cpu().0
}

impl Compute {
    pub fn cpu() -> Self {
        Self(Device::flex().autodiff())
    }

    #[cfg(not(feature = "gpu"))]
    pub fn gpu() -> Result<Self> {
        Err(Error::setting(
            "device",
            "gpu",
            "this build has no GPU support; build it with `--features gpu`, or give cpu",
        ))
    }

    #[cfg(feature = "gpu")]
    pub fn gpu() -> Result<Self> {
        let device = Device::wgpu(burn::tensor::DeviceKind::DefaultDevice);
        // wgpu panics if it finds no adapter, so try one small sum with the message held back.
        let hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(|_| {}));
        let sum = || burn::tensor::Tensor::<1>::ones([2], &device).sum().into_scalar::<f32>();
        let works = std::panic::catch_unwind(std::panic::AssertUnwindSafe(sum)).is_ok();
        std::panic::set_hook(hook);
        let remedy = "no GPU was found; install its Vulkan driver (Debian: mesa-vulkan-drivers), or give cpu";
        works
            .then(|| Self(device.autodiff()))
            .ok_or_else(|| Error::setting("device", "gpu", remedy))
    }
}
