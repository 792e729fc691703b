package store

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// Replace has write fill an empty file beside path, and moves it into place once it is whole and on disk.
// The file is readable by its owner only.
func Replace(path string, write func(temp string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, filepath.Base(path)+".*.tmp")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temp.Name()) }()
	if err := errors.Join(write(temp.Name()), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	return syncDir(dir)
}

// WriteFile is Replace for a small file.
func WriteFile(path string, data []byte) error {
	return Replace(path, func(temp string) error { return os.WriteFile(temp, data, 0o600) })
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // It cannot sync a folder.
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
