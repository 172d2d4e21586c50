//! The callbacks through which a decoder asks the demapper for new LLRs in iterative demapping.

/// Takes a codeword's index and the decoder's prior LLRs for it, in transmitted order. Returns the
/// demapper's extrinsic LLRs, or `None` to stop iterating.
pub(crate) type Redemap<'a> = &'a mut (dyn FnMut(usize, &[f32]) -> Option<Vec<f32>> + 'a);

/// Like [`Redemap`], for all the codewords of a batch at once, in the order of the matrix's columns.
pub(super) type NewLlrs<'a> = &'a mut dyn FnMut(&[f32]) -> Option<Vec<f32>>;
