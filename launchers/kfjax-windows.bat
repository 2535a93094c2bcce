@echo off
rem Double-click to open the window of kfjax. The first time, it installs what it needs.
set "KFJAX_PYTHON=python"
where py >nul 2>nul && set "KFJAX_PYTHON=py -3"
%KFJAX_PYTHON% "%~dp0..\run.py" gui %*
if errorlevel 1 pause
