package mesh

import (
	"bytes"
	"compress/flate"
	"errors"
	"io"
)

// leastPatched is the size below which a record or a member travels whole.
const leastPatched = 256

// makePatch compresses some bytes with their last version as the dictionary (RFC 1951). So a
// host with many links pays only for those that have changed.
func makePatch(base, now []byte) []byte {
	var patch bytes.Buffer
	w, _ := flate.NewWriterDict(&patch, flate.BestCompression, base) // the level is a valid one
	_, _ = w.Write(now)                                              // and a buffer takes anything
	_ = w.Close()
	return patch.Bytes()
}

func applyPatch(base, patch []byte) ([]byte, error) {
	now, err := io.ReadAll(io.LimitReader(flate.NewReaderDict(bytes.NewReader(patch), base), maxHostSize+1))
	if err != nil || len(now) > maxHostSize {
		return nil, errors.New("a patch is damaged")
	}
	return now, nil
}
