//! Renumbers the messages of a model that was trained without regard to bits.

use crate::model::Dense;
use crate::modem::Constellation;

/// Moves item i of `values`, cut into one item for each label, to place `labels[i]`.
pub(crate) fn permute<T: Copy>(values: &mut [T], labels: &[usize]) {
    let size = values.len() / labels.len();
    for (item, label) in values.to_vec().chunks(size).zip(labels) {
        values[label * size..][..size].copy_from_slice(item);
    }
}

/// Permutes the words of a codebook, and the outputs of the layer that scores them.
pub(crate) fn messages(words: &mut Constellation, scorer: &mut Dense, labels: &[usize]) {
    let mut points = words.points().to_vec();
    permute(&mut points, labels);
    *words = words.with_points(points).expect("the same codewords in another order");
    scorer.weight.chunks_mut(labels.len()).for_each(|row| permute(row, labels));
    permute(&mut scorer.bias, labels);
}
