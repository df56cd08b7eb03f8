//! Parquet: `t_s` and a column of doubles for each signal.

use std::io::Write;
use std::sync::Arc;

use gridloop_models::seconds;
use parquet::basic::{Compression, Repetition, Type as Physical};
use parquet::data_type::DoubleType;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;

use crate::error::Error;
use crate::recording::Reader;

/// The values in one row group, which is all that is held in memory.
const GROUP_VALUES: usize = 1 << 23;

pub(super) fn write(reader: &mut Reader, columns: &[usize], out: impl Write + Send) -> Result<(), Error> {
    write_groups(reader, columns, out)
        .map_err(|error| Error::aborted(format_args!("cannot write the output: {error}")))
}

fn write_groups(reader: &mut Reader, columns: &[usize], out: impl Write + Send) -> Result<(), ParquetError> {
    let field = |name: &str| {
        Type::primitive_type_builder(name, Physical::DOUBLE)
            .with_repetition(Repetition::REQUIRED)
            .build()
            .map(Arc::new)
    };
    let names = std::iter::once("t_s").chain(columns.iter().map(|&column| reader.names()[column].as_str()));
    let schema = Type::group_type_builder("signals")
        .with_fields(names.map(field).collect::<Result<_, _>>()?)
        .build()?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .build();
    let mut writer = SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?;
    let mut group = vec![Vec::new(); 1 + columns.len()];
    let mut has_more = true;
    while has_more {
        while has_more && group[0].len() * group.len() < GROUP_VALUES {
            let frame = reader.next_frame();
            has_more = frame.is_some();
            if let Some((time, values)) = frame {
                let row = std::iter::once(seconds(time)).chain(columns.iter().map(|&column| values[column]));
                group.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
            }
        }
        let mut rows = writer.next_row_group()?;
        for values in &mut group {
            let mut column =
                rows.next_column()?.ok_or_else(|| ParquetError::General("too few columns".to_owned()))?;
            column.typed::<DoubleType>().write_batch(values, None, None)?;
            column.close()?;
            values.clear();
        }
        rows.close()?;
    }
    Ok(writer.into_inner()?.flush()?)
}
