package store

import "fmt"

// migrations[i] turns a file of format i+1 into one of format i+2. To change anything that is stored,
// append a step here and add samples of the new format to test/e2e/testdata/formats.
var migrations = []func(*Tx) error{
	// Format 2 only adds buckets, and flags that format 1 left at zero. A build for format 1 would ignore doubts and
	// faults, so it must refuse the file.
	func(*Tx) error { return nil },
}

var (
	format    = Table[int]("format")
	formatKey = []byte("version")
)

// Format is the version of the file format that this build writes.
func Format() int { return 1 + len(migrations) }

func checkFormat(tx *Tx) error {
	version, ok := format.Get(tx, formatKey)
	switch {
	case !ok:
		return fmt.Errorf("%w (it has no format version; is it swapd's?)", ErrDamaged)
	case version > Format():
		return fmt.Errorf("the file has format version %d, and this swapd reads up to %d: use a newer swapd", version, Format())
	}
	return nil
}

// migrate runs the steps that the file has not had, all or none.
func (db *DB) migrate(steps []func(*Tx) error) error {
	version, _, err := format.Read(db, formatKey)
	if err != nil || version > len(steps) {
		return err
	}
	return db.Update(func(tx *Tx) error {
		for _, step := range steps[version-1:] {
			if err := step(tx); err != nil {
				return err
			}
		}
		format.Put(tx, formatKey, 1+len(steps))
		return nil
	})
}
