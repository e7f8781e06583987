<!--
  The step alone. Copy its BBP_Module into a workflow, right after BBToolbox.
  After another method's last seismogram step, set target to final.
  In the template, each name that starts with REPLACE is a placeholder. The command
  `bbp-spatialcorr workflow template step` fills them in from the files that you give it.
-->
<BBP_Run_Specification>
	<Scenario_Run input_station_file="REPLACE_stations_path" version="22.4.0"/>
	<BBP_Modules>
		<BBP_Module>
			<name>SpatialCorrelation</name>
			<staged_files>
				<file>REPLACE_stations_path</file>
				<file>REPLACE_source_path</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations</argument>
				<argument type="str">REPLACE_source</argument>
			</arguments>
			<keyword_arguments>
				<keyword_argument keyword="target" type="str">hybrid</keyword_argument>
				<!-- As it stands, this is the paper's method. For SDSU we recommend the keyword below. It needs
				     15 stations or more and a planar rupture, keeps basins only on a dense list, and leaves durations alone.
				<keyword_argument keyword="calibration" type="str">self</keyword_argument>
				-->
			</keyword_arguments>
		</BBP_Module>
	</BBP_Modules>
</BBP_Run_Specification>
