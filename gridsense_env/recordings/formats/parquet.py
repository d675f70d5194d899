"""Parquet, in any of the layouts that a text file may have."""

from gridsense_env.core.errors import DataError, GridSenseError, MissingExtraError, TooLargeError
from gridsense_env.tables.packed import File, unpacked_limit
from gridsense_env.tables.rows import MAX_NUMBERS, AnyTable, frame_table


def read_parquet(file: File) -> AnyTable:
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise MissingExtraError.needed_for(f"The Parquet file {file}", "parquet") from None
    try:
        with file.open_seekable() as stream:
            stated = pq.read_metadata(stream)
            size = sum(stated.row_group(at).total_byte_size for at in range(stated.num_row_groups))
            limit = unpacked_limit(file.size)
            if stated.num_rows * stated.num_columns > MAX_NUMBERS or size > limit:
                raise TooLargeError(
                    f"{file} unpacks to over {MAX_NUMBERS:,} cells or {limit // 2**20:,} MB. "
                    "Export a part of it."
                )
            texts = [one.path for one in stated.schema if one.physical_type == "BYTE_ARRAY"]
            frame = pq.ParquetFile(stream, read_dictionary=texts).read().to_pandas()
    except GridSenseError:
        raise
    except Exception as cause:  # damage shows in Thrift, a codec or pandas' metadata
        raise DataError(f"{file} is damaged Parquet ({cause}). Export it again.") from cause
    return frame_table(frame, str(file))
